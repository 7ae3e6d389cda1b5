"""`--tcp-affected` beside pytest's own options, other plugins, the guard and `why`."""

import pytest

from tests.impact.selecting import FLAG, affected, edit, open_shop
from tests.impact.traced import invalidated

STEPS = """
import lib, pytest
@pytest.fixture(scope="module")
def cart(): return []
def test_fill(cart): cart.append(1)
def test_look(cart): assert isinstance(cart, list)
def test_pay(cart): assert cart and lib.tax()
def test_leave(cart): pass
"""


def touch_tax(project):
    edit(project, "lib.py", "return RATE", "return RATE + 0")


def test_with_no_tests_at_all_the_exit_code_is_pytests(project):
    assert project.run(FLAG).code == 5


def test_collect_only_lists_the_affected_tests_and_settles_nothing(project):
    open_shop(project)
    touch_tax(project)
    listed = project.run(FLAG, "--collect-only", "-q").out.splitlines()
    assert [line for line in listed if "::" in line] == ["test_tax.py::test_tax"]
    assert invalidated(project) == ["tax"]


def test_lf_narrows_the_run_and_the_rest_stays_pending(project):
    open_shop(project)
    edit(project, "test_price.py", "== 111", "== 0")
    assert affected(project, code=1) == ["vip"]
    edit(project, "test_price.py", "== 0", "== 111")
    edit(project, "test_price.py", "== 333", "== 0")
    assert affected(project, "--lf") == ["vip"]
    assert invalidated(project) == ["usual"]


def test_total_coverage_is_demanded_only_of_a_run_of_all_tests(project):
    cov = "-p", "pytest_cov", "--cov=lib", "--cov-fail-under=100"
    open_shop(project, None, *cov)
    touch_tax(project)
    result = project.run(FLAG, *cov)
    assert (result.code, result.names) == (0, ["tax"])
    assert "--cov-fail-under is not applied" in result.out
    edit(project, "lib.py", "RATE = 2", "RATE = 2\nprint()\ndef unused():\n    return 1")
    assert project.run(FLAG, *cov).code == 1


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
    open_shop(project)
    touch_tax(project)
    edit(project, "lib.py", "if vip", "if bool(vip)")
    project.write(test_new="def test_new(): pass")
    assert project.run(FLAG, "-q").ours == [
        "4 tests affected, 1 left out, so this is no verdict on the whole suite",
        "  2 since `lib.price` changed",
        "  1 since `lib.tax` changed",
        "  1 since the test is new, or has not been traced yet",
    ]
