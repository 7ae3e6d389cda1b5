"""The guard's steps in turn, from a run's snapshot to its result. Most suites are simulated."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_dynamic_tcp.guard import FAILED_AT_THE_END, GuardMode, session
from pytest_dynamic_tcp.guard.rules import Outcome, Situation
from pytest_dynamic_tcp.guard.snapshot import Diagnosis
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind
from tests.guard.simulated import COMMAND, EDITED, Suite, broken, needing, only_once, polluted_by
from tests.plugin.guarding.guarded import POLLUTED, module, totals

SIZE = 30
COLLECTED = list(range(SIZE))
REVERSED = COLLECTED[::-1]
TESTS = st.sampled_from(COLLECTED)
ORDERS = st.permutations(COLLECTED)


@pytest.fixture
def suite(tmp_path):
    return Suite(SIZE, {}, tmp_path / "history")


@st.composite
def order_dependent_tests(draw):
    """Draw the behaviours of up to three tests that pass in collected order, but not in all."""
    behaviours = {}
    for _ in range(draw(st.integers(1, 3))):
        earlier, later = sorted(draw(st.sets(TESTS, min_size=2, max_size=2)))
        outcome = draw(st.sampled_from([Outcome.FAILED, Outcome.SKIPPED]))
        if draw(st.booleans()):
            behaviours[earlier] = polluted_by(later, outcome)
        else:
            behaviours[later] = needing(earlier, outcome)
    return behaviours


@settings(max_examples=30)
@given(order_dependent_tests(), ORDERS)
def test_no_order_makes_a_green_suite_red(tmp_path_factory, behaviours, order):
    ending = Suite(SIZE, behaviours, tmp_path_factory.mktemp("history")).guard(order)
    assert not ending.is_red, ending.out


@settings(max_examples=30)
@given(order_dependent_tests(), TESTS, st.booleans(), ORDERS)
def test_no_order_dependency_covers_up_a_real_or_flaky_failure(
    tmp_path_factory, behaviours, test, is_flaky, order
):
    behaviours[test] = only_once() if is_flaky else broken
    ending = Suite(SIZE, behaviours, tmp_path_factory.mktemp("history")).guard(order)
    assert ending.is_red, ending.out


def test_a_real_failure_is_verified_once_and_gets_the_lines_that_were_held_back(suite):
    suite.behaviours = {5: broken}
    first, second = suite.guard(REVERSED), suite.guard(REVERSED)
    assert (first.is_red, first.rerun, first.verified) == (True, None, [COLLECTED[:6]])
    assert first.out.endswith("the result line\nthe miss line")
    assert (second.is_red, second.verified) == (True, [])
    assert "not checked again: test_0.py::test_5; an earlier run saw" in second.out


def test_a_known_failure_is_not_verified_after_an_edit_and_once_more_with_none(suite):
    suite.behaviours = {10: broken}
    edit = {"covering": {10}, "situation": EDITED}
    verified = [suite.guard(REVERSED, **change).verified for change in (edit, edit, {}, {})]
    assert verified == [[[10]], [], [COLLECTED[:11]], []]


def test_a_failure_that_is_left_unverified_is_said_to_be_so(suite):
    suite.behaviours = {9: broken, 10: broken}
    ending = suite.guard(REVERSED, covering={10, 9}, situation=EDITED)
    assert ending.verified == [[10]]
    assert (
        "1 failure went unchecked, and the order may be to blame: test_0.py::test_9" in ending.out
    )


def test_a_state_setter_in_another_file_is_found_when_no_change_explains_the_failure(suite):
    suite.behaviours = {15: needing(3)}
    ending = suite.guard(REVERSED)
    assert "running test_1.py::test_15 after the 15 tests before it" in ending.out
    (explanation,) = ending.rerun.explanations
    assert "it needs test_0.py::test_3 to run first" in explanation.lines[0]


def test_a_real_failure_beside_one_that_the_order_causes_stays_red(suite):
    suite.behaviours = {0: broken, 21: polluted_by(22)}
    (reason,) = suite.guard(REVERSED).rerun.staying_red
    assert reason.startswith("test_0.py::test_0 failed")


def test_a_run_with_a_failure_that_does_not_come_again_is_not_rerun(suite):
    suite.behaviours = {1: only_once(), 2: polluted_by(3)}
    ending = suite.guard(REVERSED)
    assert (ending.is_red, ending.rerun) == (True, None)


def test_a_test_that_fails_once_more_in_its_collected_position_is_called_flaky(suite):
    suite.behaviours = {5: only_once()}
    first = suite.guard(REVERSED).out
    assert "test_5 is either flaky or order-dependent" in first
    assert first.endswith("keeps its collected position\nthe result line")
    assert suite.stored_dependencies() == [(DependencyKind.POSITION, "test_0.py::test_5", "")]
    suite.behaviours = {5: only_once()}
    assert "test_5 is flaky" in suite.guard(REVERSED).out


def test_a_skip_that_collected_order_gives_too_is_verified_once(suite):
    suite.behaviours = {5: lambda before: Outcome.SKIPPED}
    assert [suite.guard(REVERSED).verified for _ in range(2)] == [[COLLECTED[:6]], []]


@pytest.mark.parametrize("then", [Outcome.PASSED, Outcome.FAILED])
def test_a_test_that_the_order_makes_skip_is_rerun(suite, then):
    suite.behaviours = {5: needing(3, Outcome.SKIPPED, then)}
    ending = suite.guard(REVERSED)
    assert (bool(ending.rerun), ending.is_red) == (True, then.is_red)


def test_a_known_failure_that_the_order_hides_is_rerun(suite):
    suite.behaviours = {15: polluted_by(3)}
    suite.guard(COLLECTED)
    ending = suite.guard(REVERSED)
    assert ending.is_red
    assert "test_15 fails in collected order, but did not in this run" in ending.out


def test_the_mode_report_names_the_cause_but_leaves_the_result_and_stores_nothing(suite):
    suite.behaviours = {5: polluted_by(17)}
    ending = suite.guard(REVERSED, situation=Situation(GuardMode.REPORT))
    assert (ending.is_red, ending.rerun, suite.stored_dependencies()) == (True, None, [])
    assert "test_1.py::test_17 pollutes it" in ending.out
    assert "the result line" not in ending.out


def test_a_run_that_left_tests_out_is_rerun_with_the_files_that_it_reached_and_needs(suite):
    suite.behaviours = {25: needing(3)}
    assert suite.guard([25], affected=[25]).rerun.only_files == ["test_0.py", "test_2.py"]


@pytest.mark.parametrize(
    ("in_the_run", "in_verification", "reasons"),
    [([], [], []), (["hook"], ["hook"], []), (["hook"], ["other"], [FAILED_AT_THE_END])],
)
def test_a_red_exit_code_that_a_hook_sets_in_the_run_alone_stays(
    suite, in_the_run, in_verification, reasons
):
    snapshot = suite.snapshot(REVERSED, exit_code_setters=in_the_run)
    diagnosis = Diagnosis(exit_code_setters=set(in_verification))
    assert list(session.reasons_to_stay_red(snapshot, diagnosis)) == reasons


def test_diagnose_finds_and_stores_every_cause_in_a_stored_run(suite, monkeypatch):
    suite.behaviours = {5: polluted_by(17), 25: broken}
    monkeypatch.setattr(session, "ProcessVerifier", lambda snapshot, limited: suite)
    lines = []
    run = suite.snapshot(REVERSED).run
    session.diagnose(run, COMMAND, COMMAND.folder, suite.history, lines.append)
    assert "test_2.py::test_25 failed in collected order too" in lines
    pollution = DependencyKind.POLLUTED, "test_0.py::test_5", "test_1.py::test_17"
    assert suite.stored_dependencies() == [pollution]


# With real processes.


def test_diagnose_takes_the_last_run(project):
    project.write(test_m=module(a="pass", b="pass"))
    project.run()
    assert "no test was found" in project.command("diagnose").stdout


def test_diagnose_takes_an_order_file(project):
    project.write({"order.txt": "test_m.py::test_taker\ntest_m.py::test_giver\n"})
    project.write(test_m=module(giver="state.add(1)", taker="assert state"))
    assert "it needs test_m.py::test_giver" in project.command("diagnose", "order.txt").stdout
    refusal = project.command("diagnose", "order.txt", "--", "--no-such-flag", code=2).stderr
    assert "order.txt cannot be diagnosed" in refusal


def test_after_a_crash_the_next_run_starts_with_the_verification(project):
    project.write(test_m=module(victim="state and os._exit(9)", polluter="state.add(1)"))
    assert project.run().code == 9
    result = project.run()
    assert (result.code, totals(result)) == (0, "2 passed")
    assert "test_m.py::test_polluter pollutes it" in result.out
    assert not any(run.red for run in project.runs())


def test_when_a_fresh_process_cannot_start_the_first_result_stands(project):
    project.write(test_m=POLLUTED, conftest="open('only_once', 'x').close()")
    result = project.run()
    assert (result.code, totals(result)) == (1, "1 failed, 2 passed")
    assert "FileExistsError" in result.ours[-1]
