"""What collection has found lets a later run with `--tcp-affected` skip files and folders."""

import pytest

from tests.impact.selecting import FLAG, affected, edit, left_out, open_shop

XDIST = ["-p", "xdist", "-n", "2"]


NOISY = {"test_noisy.py": "open('collected.log', 'w').close()\ndef test_noisy(): pass\n"}


def touch_tax(project):
    edit(project, "lib.py", "return RATE", "return RATE + 0")


@pytest.mark.parametrize("args", [["-q"], XDIST], ids=["one process", "xdist"])
def test_other_files_are_not_collected_and_the_last_lines_say_so(project, args):
    open_shop(project, NOISY, *args)
    (project.root / "collected.log").unlink()
    touch_tax(project)
    edit(project, "test_price.py", "== 333", "== 332 + 1")
    for names, count in (["tax", "usual"], 3), ([], 5):
        result = project.run(FLAG, *args)
        assert (result.code, sorted(result.names), left_out(result)) == (0, names, count)
        said = (
            "no verdict on the whole suite" if names else "nothing that they depend on has changed"
        )
        assert said in result.out
    assert not (project.root / "collected.log").exists()


@pytest.mark.parametrize("args", [[], XDIST], ids=["one process", "xdist"])
def test_a_named_file_with_nothing_to_run_is_green_and_counts_only_itself(project, args):
    open_shop(project)
    result = project.run(FLAG, "test_price.py", *args)
    assert (result.code, result.names, left_out(result)) == (0, [], 2)


def test_a_quiet_folder_is_not_entered_until_it_holds_something_new(project):
    inner = {
        "a/conftest.py": "open('entered.log', 'w').close()",
        "a/b/test_b.py": "def test_b(): pass",
    }
    open_shop(project, inner | {"a/c/test_c.py": "def test_c(): pass"}, "--ignore=a/c")
    assert affected(project) == ["c"]
    (project.root / "entered.log").unlink()
    assert left_out(project.run(FLAG)) == 6
    assert not (project.root / "entered.log").exists()
    project.write({"a/b/test_notes.txt": ">>> 1\n2\n"})
    assert affected(project, code=1) == ["notes.txt"]


def test_no_file_is_skipped_under_options_with_which_a_conftest_selects_tests(project):
    conftest = """
        def pytest_addoption(parser): parser.addoption("--part", type=int)
        def pytest_collection_modifyitems(config, items):
            if config.option.part:
                del items[-1]
    """
    open_shop(project, NOISY | {"conftest.py": conftest}, "--part=1")
    (project.root / "collected.log").unlink()
    affected(project, "--part=1")
    assert (project.root / "collected.log").exists()


def test_shards_with_histories_of_their_own_cover_all_affected_tests(project):
    shards = [
        ["-p", "pytest_split.plugin", "--splits=2", f"--group={n}", f"--tcp-dir=.shard{n}"]
        for n in (1, 2)
    ]
    open_shop(project, None, *shards[0])
    project.run(*shards[1])
    edit(project, "lib.py", "if vip", "if bool(vip)")
    assert [affected(project, *shard) for shard in shards] == [["vip"], ["usual"]]
