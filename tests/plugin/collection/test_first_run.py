"""With no history, git's diff orders the run."""

import json
import os

import pytest

from pytest_dynamic_tcp.impact.files import survey
from pytest_dynamic_tcp.impact.first_run import MOST_FILES
from pytest_dynamic_tcp.impact.words import MOST_MATCHES
from pytest_dynamic_tcp.plugin.collection.first_run import compare_with_base
from tests.project import Project, short

LIB = "def greeting():\n    return 'hello'\n\ndef discount(price):\n    return price - 111\n"
FILES = {
    "lib.py": LIB,
    "test_a.py": "import lib\n" + "".join(f"def test_a{n}(): lib.greeting()\n" for n in range(6)),
    "test_z.py": "import lib\n\ndef test_other():\n    pass\n\n"
    "def test_target():\n    assert lib.discount(1111)\n",
    "README.md": "A shop.\n",
}
COLLECTED = [*(f"a{n}" for n in range(6)), "other", "target"]
TARGET_FIRST = ["target", *COLLECTED[:-1]]
KEYS = [f"test_{'a' if name[0] == 'a' else 'z'}.py::test_{name}" for name in COLLECTED]


@pytest.fixture(autouse=True)
def outside_ci(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("GIT_", "GITHUB_", "CI_")):
            monkeypatch.delenv(name)


@pytest.fixture
def shop(project):
    project.write(FILES)
    project.git("init", "-q", "-b", "main")
    project.commit()
    return project


def edit(project, path, old, new):
    project.write({path: (project.root / path).read_text().replace(old, new)})


def change_discount(project):
    edit(project, "lib.py", "111", "22")


def on_a_branch(shop):
    """The change is two commits back on a branch, and main has moved on."""
    shop.git("checkout", "-qb", "topic")
    change_discount(shop)
    shop.commit()
    shop.commit()
    shop.git("checkout", "-q", "main")
    edit(shop, "lib.py", "hello", "hi")
    shop.commit()


def clone_of(shop, *options):
    clone = Project(shop.root.with_name("clone"))
    (clone.root / "pytest.ini").unlink()
    shop.git("clone", "-q", *options, shop.root.as_uri(), str(clone.root))
    return clone


def compare(root, base=None):
    return compare_with_base(root, base, survey(root, None))


def brought_forward(root, base=None, keys=KEYS):
    """Return the name of the base, and the names of the tests that go first, likeliest first."""
    first_run = compare(root, base)
    order = first_run.order(root, keys)
    chances = order.chances if order else {}
    tests = sorted(chances, key=chances.get, reverse=True)
    return first_run.comparison.name, [short(keys[test]) for test in tests]


def test_a_test_with_the_words_of_an_edit_goes_first_and_the_rest_keep_their_order(shop):
    change_discount(shop)
    result = shop.run(may_rerun=True)
    assert (result.code, result.names, result.verifications) == (0, TARGET_FIRST, [])
    assert "no history yet; comparing the working tree with HEAD (" in result.ours[0]
    assert result.ours[1].startswith("first: 1 test with rare words of the change")
    assert "git's diff brought it" in shop.command("why", "test_z.py::test_target").stdout


def test_new_and_edited_tests_go_before_those_that_only_share_words(shop):
    change_discount(shop)
    edit(shop, "test_z.py", "    pass", "    assert 1")
    shop.write({"zz/test_new.py": "def test_new(): pass"})
    _, names = brought_forward(shop.root, keys=[*KEYS, "zz/test_new.py::test_new"])
    assert (sorted(names[:2]), names[2]) == (["new", "other"], "target")


def test_a_function_is_not_edited_by_one_that_is_added_after_it(shop):
    edit(shop, "test_z.py", "(1111)\n", "(1111)\n\n\ndef test_new():\n    0\n")
    assert "first: 1 new or edited test" in shop.run().out


@pytest.mark.parametrize(
    "files", [{}, {"README.md": "About the discount.\n"}], ids=["none", "prose"]
)
def test_without_a_change_to_code_no_test_goes_first(shop, files):
    shop.write(files)
    assert brought_forward(shop.root) == ("HEAD", [])


def test_outside_git_no_test_goes_first(project):
    project.write(FILES)
    assert compare(project.root).order(project.root, KEYS) is None


def test_with_a_clean_tree_the_last_commit_is_the_change(shop):
    change_discount(shop)
    shop.commit()
    assert brought_forward(shop.root) == ("the parent commit", ["target"])


def test_a_branch_is_compared_with_where_it_left_the_default_branch(shop):
    on_a_branch(shop)
    clone = clone_of(shop)
    clone.git("checkout", "-q", "topic")
    assert brought_forward(clone.root) == ("the merge base with origin/HEAD", ["target"])


def test_a_named_base_is_used_in_a_linked_worktree(shop):
    on_a_branch(shop)
    shop.git("worktree", "add", "-q", "../linked", "topic")
    result = shop.run("--tcp-base=main", cwd="../linked")
    assert (result.names, "the merge base with main" in result.out) == (TARGET_FIRST, True)


@pytest.mark.parametrize("base", ["nowhere", "--all"])
def test_a_named_base_that_is_not_found_is_a_usage_error(shop, base):
    with pytest.raises(pytest.UsageError, match=f"git finds no commit '{base}'"):
        compare_with_base(shop.root, base, None)


def test_a_pull_requests_merge_commit_is_compared_with_its_first_parent(shop, monkeypatch):
    on_a_branch(shop)
    shop.git("merge", "-q", "--no-ff", "-m", "merge", "topic")
    clone = clone_of(shop, "--depth=2")
    monkeypatch.setenv("GITHUB_BASE_REF", "trunk")
    monkeypatch.setenv("GITHUB_REF", "refs/pull/1/merge")
    monkeypatch.setenv("GITHUB_SHA", clone.git("rev-parse", "HEAD"))
    assert brought_forward(clone.root) == ("the pull request's base", ["target"])


@pytest.mark.parametrize("service", ["GitLab", "GitHub"])
def test_a_branch_in_ci_is_compared_with_the_base_that_the_service_names(
    shop, tmp_path, monkeypatch, service
):
    base = shop.git("rev-parse", "HEAD")
    on_a_branch(shop)
    shop.git("checkout", "-q", "topic")
    (event := tmp_path / "event").write_text(json.dumps({"pull_request": {"base": {"sha": base}}}))
    variables = {
        "GitLab": {"CI_MERGE_REQUEST_DIFF_BASE_SHA": base},
        "GitHub": {"GITHUB_BASE_REF": "main", "GITHUB_EVENT_PATH": str(event)},
    }
    for name, value in variables[service].items():
        monkeypatch.setenv(name, value)
    assert brought_forward(shop.root) == ("the pull request's base", ["target"])


def test_a_shallow_clone_says_in_one_line_what_it_lacks(shop):
    on_a_branch(shop)
    result = clone_of(shop, "--depth=1").run(env={"GITHUB_BASE_REF": "trunk"})
    assert (result.code, result.names) == (0, COLLECTED)
    lacking = [line for line in result.ours if "lacks" in line]
    assert len(lacking) == 1
    assert "the pull request's base and the parent commit" in lacking[0]


def test_source_beside_rootdir_counts_too(project):
    tests = {f"qa/{path}": text for path, text in FILES.items() if path.startswith("test")}
    project.write({"lib.py": LIB, "qa/pytest.ini": "[pytest]\npythonpath = ..\n", **tests})
    project.git("init", "-q")
    project.commit()
    change_discount(project)
    edit(project, "qa/test_z.py", "    pass", "    assert 1")
    assert brought_forward(project.root / "qa") == ("HEAD", ["other", "target"])


def test_a_read_only_job_is_ordered_and_writes_nothing_not_even_gits_index(shop):
    change_discount(shop)
    shop.write({"test_a.py": FILES["test_a.py"]})
    index = (shop.root / ".git/index").read_bytes()
    assert shop.run("--tcp-readonly").names == TARGET_FIRST
    assert ((shop.root / ".git/index").read_bytes(), shop.store.exists()) == (index, False)


def test_under_xdist_a_worker_starts_with_the_best_test(shop):
    change_discount(shop)
    orders = shop.run("-p", "xdist", "-n2").by_worker.values()
    assert "test_z.py::test_target" in [order[0] for order in orders]


def test_a_huge_diff_is_cut_off_and_an_edit_beside_it_still_counts(shop):
    change_discount(shop)
    shop.write({f"vendor/m{n}.py": f"def f{n}(): pass\n" for n in range(MOST_FILES + 9)})
    result = shop.run()
    assert (result.names[0], "10 changed files went unread" in result.out) == ("target", True)


def test_only_so_many_tests_go_first(shop):
    added = [f"test_y{n}" for n in range(MOST_MATCHES + 5)]
    shop.write(test_y="".join(f"def {name}(): pass\n" for name in added))
    _, names = brought_forward(shop.root, keys=[f"test_y.py::{name}" for name in added])
    assert len(names) == MOST_MATCHES


def test_a_test_that_fails_only_because_it_went_first_does_not_make_the_run_red(shop):
    edit(shop, "test_a.py", "a5(): lib.greeting()", "a5(): lib.is_ready = True")
    edit(shop, "test_z.py", "assert lib", "assert lib.is_ready and lib")
    shop.commit()
    change_discount(shop)
    result = shop.run(may_rerun=True)
    assert (result.names[0], result.code, result.rerun.names) == ("target", 0, COLLECTED)


def test_a_skip_among_the_rest_is_verified_alone_and_not_after_the_whole_suite(shop):
    edit(shop, "test_z.py", "    pass", "    __import__('pytest').skip()")
    shop.commit()
    change_discount(shop)
    result = shop.run(may_rerun=True)
    assert (result.code, [each.names for each in result.verifications]) == (0, [["other"]])


def test_a_skip_that_a_moved_test_causes_is_found_out(shop):
    edit(shop, "test_z.py", "    pass", "    lib.__dict__.get('skip', str)()\n    assert 0")
    edit(
        shop,
        "test_z.py",
        "    assert lib",
        "    lib.skip = __import__('pytest').skip\n    assert lib",
    )
    shop.commit()
    change_discount(shop)
    result = shop.run(may_rerun=True)
    assert (result.names[0], result.code) == ("target", 1)
