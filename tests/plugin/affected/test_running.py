"""The flag beside pytest's own options, other plugins, the guard and `why`."""

import pytest

from tests.plugin.affected.shop import FLAG, affected, edit, left_out, open_shop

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


def test_with_no_tests_at_all_the_exit_code_is_pytests(project):
    assert project.run(FLAG).code == 5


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


def test_collect_only_lists_the_affected_tests_and_pays_nothing(project):
    open_shop(project)
    touch_tax(project)
    listed = project.run(FLAG, "--collect-only", "-q").out.splitlines()
    assert [line for line in listed if "::" in line] == ["test_tax.py::test_tax"]
    assert affected(project) == ["tax"]


def test_lf_narrows_the_run_and_the_rest_stays_owed(project):
    open_shop(project)
    edit(project, "test_price.py", "== 111", "== 0")
    assert affected(project, code=1) == ["vip"]
    edit(project, "test_price.py", "== 0", "== 111")
    edit(project, "test_price.py", "== 333", "== 0")
    assert affected(project, "--lf") == ["vip"]
    assert affected(project, code=1) == ["usual"]


def test_total_coverage_is_demanded_only_of_a_run_of_all_tests(project):
    cov = "-p", "pytest_cov", "--cov=lib", "--cov-fail-under=100"
    open_shop(project, None, *cov)
    touch_tax(project)
    result = project.run(FLAG, *cov)
    assert (result.code, result.names) == (0, ["tax"])
    assert "--cov-fail-under is not applied" in result.out
    edit(project, "lib.py", "RATE = 2", "RATE = 2\nprint()\ndef unused():\n    return 1")
    assert project.run(FLAG, *cov).code == 1


def test_shards_with_histories_of_their_own_cover_all_affected_tests(project):
    shards = [
        ["-p", "pytest_split.plugin", "--splits=2", f"--group={n}", f"--tcp-dir=.shard{n}"]
        for n in (1, 2)
    ]
    open_shop(project, None, *shards[0])
    project.run(*shards[1])
    edit(project, "lib.py", "if vip", "if bool(vip)")
    assert [affected(project, *shard) for shard in shards] == [["vip"], ["usual"]]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--tcp-trace=off"], "must trace tests"),
        (["-p", "syrupy", "--snapshot-update"], "could then delete their snapshots"),
    ],
)
def test_what_cannot_be_right_is_refused_with_the_cause(project, args, cause):
    result = project.run(FLAG, *args)
    assert result.code == 4
    assert cause in result.out


STEPS = """
import lib, pytest
@pytest.fixture(scope="module")
def cart(): return []
def test_fill(cart): cart.append(1)
def test_look(cart): assert isinstance(cart, list)
def test_pay(cart): assert cart and lib.tax()
def test_leave(cart): pass
"""


def test_earlier_tests_that_alter_a_shared_fixture_run_too(project):
    open_shop(project, {"test_steps.py": STEPS})
    touch_tax(project)
    assert affected(project) == ["fill", "pay", "tax"]


def test_a_declared_need_in_another_file_runs_too(project):
    mark = "import lib, pytest\n@pytest.mark.dependency({}, scope='session')\n"
    first = mark.format("name='first'") + "def test_first(): pass"
    second = mark.format("depends=['first']") + "def test_second(): lib.tax()"
    open_shop(project, {"test_a.py": first, "test_b.py": second}, "-p", "pytest_dependency")
    touch_tax(project)
    assert affected(project, "-p", "pytest_dependency") == ["first", "second", "tax"]


def test_the_guard_finds_a_hidden_need_in_the_same_file_and_remembers_it(project):
    hidden = """
        import lib
        SEEN = []
        def test_a(): SEEN.append(1)
        def test_b(): assert SEEN and lib.tax()
    """
    open_shop(project, {"test_hidden.py": hidden})
    touch_tax(project)
    result = project.run(FLAG, "-x", may_rerun=True)
    assert (result.code, sorted(result.rerun.names)) == (0, ["a", "b", "tax"]), result.out
    edit(project, "lib.py", "RATE + 0", "RATE * 1 * 1")
    assert affected(project, may_rerun=True) == ["a", "b", "tax"]


def test_the_guard_finds_a_hidden_need_in_a_file_that_was_not_collected(project):
    first = "import os\ndef test_a(): os.environ['SEEN'] = '1'"
    second = "import lib, os\ndef test_b(): assert lib.tax() and 'SEEN' in os.environ"
    open_shop(project, {"test_a.py": first, "test_b.py": second})
    touch_tax(project)
    result = project.run(FLAG, may_rerun=True)
    assert result.code == 0, result.out
    edit(project, "lib.py", "RATE + 0", "RATE * 1 * 1")
    assert affected(project, may_rerun=True) == ["a", "b", "tax"]


def test_why_says_why_a_test_ran_or_did_not(project):
    open_shop(project)
    touch_tax(project)
    edit(project, "lib.py", '"shop"', '"sh" + "op"')
    affected(project, "-k", "not name")
    answers = {
        "test_tax.py::test_tax": "It was chosen, since `lib.tax` changed.",
        "test_name.py::test_name": "It is still affected, since `lib.name` changed.",
        "test_price.py::test_vip": "It was left out, since nothing that it depends on",
    }
    for test, answer in answers.items():
        assert answer in project.command("why", test).stdout


def test_why_gives_numbers_only_on_request_and_lists_the_tests_of_a_file_or_function(project):
    open_shop(project)
    touch_tax(project)
    project.run()
    plain, verbose = (
        project.command("why", *x, "test_tax.py::test_tax").stdout for x in ([], ["-v"])
    )
    assert ("Rank 1 of 4" in plain, "Rank 1 of 4" in verbose) == (False, True)
    assert "brought forward, since `lib.tax` changed" in plain
    assert project.command("why", "./lib.py").stdout.startswith("4 tests cover lib.py:")
    assert project.command("why", "lib.py::price").stdout.split()[4:] == [
        "test_price.py::test_usual",
        "test_price.py::test_vip",
    ]
    assert "no test, file or function" in project.command("why", "lib.py::cost", code=2).stderr


def test_the_reasons_add_up_to_the_tests_that_run(project):
    open_shop(project, {"test_more.py": "import lib\ndef test_more(): lib.tax()"})
    touch_tax(project)
    edit(project, "lib.py", '"shop"', '"sh" + "op"')
    project.write(test_new="def test_new(): pass")
    assert project.run(FLAG, "-q").ours == [
        "4 tests affected, 2 left out, so this is no verdict on the whole suite",
        "  2 since `lib.tax` changed",
        "  1 since `lib.name` changed",
        "  1 since the test is new, or has not been traced yet",
    ]
