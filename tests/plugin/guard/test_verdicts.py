"""What the guard makes of a surprise: real, flaky, or the doing of the order."""

import shlex

import pytest

from tests.plugin.guard.guarded import HARMED, NEEDY, module, totals
from tests.project import checked

FAILS_ONCE = "first = not os.path.exists('ran'); open('ran', 'w').close(); assert not first"


def test_a_green_run_starts_no_process(project):
    project.write(
        test_m=checked("a", "b") + module(c="pass") + "@pytest.mark.skip\ndef test_d(): pass"
    )
    result = project.run()
    assert (result.code, result.names, result.trials) == (0, ["d", "c", "b", "a"], [])


def test_a_first_run_keeps_collected_order_and_says_so(project):
    project.write(test_m=HARMED, test_n=NEEDY)
    result = project.run(reverse=False)
    assert (result.order, result.trials) == (project.plain().order, [])
    assert "collected order until the first failure" in result.ours[0]


def test_a_harmed_test_stays_green_and_its_culprit_runs_last_from_then_on(project):
    project.write(test_m=HARMED, test_n=checked("x", "y"))
    result = project.ends_as_plain()
    assert result.repeat.names == ["victim", "other", "culprit", "x", "y"]
    assert "test_m.py::test_culprit harms it" in result.out
    assert "dynamic_tcp_run_last = test_m.py::test_culprit" in result.out
    assert "first failure" not in result.out
    assert not any(run.red for run in project.runs())

    (hint,) = (line for line in result.ours if "without this plugin" in line)
    assert project.plain(*shlex.split(hint.partition("-m pytest ")[2])).code == 1
    later = project.run()
    assert (later.code, later.trials) == (0, [])
    assert later.names == ["y", "x", "other", "victim", "culprit"]


def test_a_test_that_needs_another_stays_behind_it(project):
    project.write(test_m=NEEDY)
    assert "it needs test_m.py::test_giver to run first" in project.ends_as_plain().out
    later = project.run()
    assert (later.code, later.names, later.trials) == (0, ["giver", "taker", "other"], [])


def test_a_need_in_another_file_is_found_when_no_change_explains_the_failure(project):
    project.write(test_a=module(giver="state.add(1)"), test_b=module(taker="assert state"))
    result = project.ends_as_plain()
    assert [trial.names for trial in result.trials[:2]] == [["taker"], ["giver", "taker"]]
    assert project.lessons() == [("needs", "taker", "giver")]


def test_with_two_culprits_that_harm_only_together_the_file_keeps_its_order(project):
    project.write(test_m=module(victim="assert len(state) < 2", a="state.add(1)", b="state.add(2)"))
    assert "no single test was found" in project.ends_as_plain().out
    assert project.run().names == ["victim", "a", "b"]


def test_a_real_failure_costs_the_start_of_its_file_and_is_shown_before_that(project):
    files = {"test_a": checked("a"), "test_m": checked("b", "c", "d"), "test_z": checked("z")}
    project.write(**files)
    project.run()
    project.write(test_m=files["test_m"] + "# An edit.")
    result = project.run("-x", fail="test_c")
    assert (result.code, result.repeat) == (1, None)
    assert [trial.names for trial in result.trials] == [["b", "c"]]
    assert result.out.index("FAILED test_m.py::test_c") < result.out.index("checking in a fresh")
    assert "first failure at test 3 of 5" in result.out
    assert totals(result) == "1 failed, 2 passed"


def test_a_failure_that_is_known_to_be_real_is_not_checked_again(project):
    project.write(test_a=checked("a"), test_m=checked("b", "c", "d"))
    assert project.run(fail="test_c").trials
    again = project.run(fail="test_c")
    assert (again.code, again.trials) == (1, [])


def test_a_real_failure_beside_one_of_ours_stays_red(project):
    project.write(test_a=checked("real"), test_m=HARMED)
    assert totals(project.ends_as_plain(fail="test_real")) == "1 failed, 3 passed"


def test_a_flaky_test_stays_failed_and_is_called_so(project):
    project.write(test_m=module(flaky=FAILS_ONCE, other="pass"))
    result = project.run()
    assert (result.code, result.repeat, project.lessons()) == (1, None, [])
    assert "test_m.py::test_flaky is flaky" in result.out
    assert project.verdicts()["flaky"] == "fail"


def test_a_repeat_never_covers_up_a_flaky_failure(project):
    project.write(test_a=module(flaky=FAILS_ONCE), test_m=HARMED)
    assert project.run().code == 1


@pytest.mark.parametrize("then", ["pass", "assert False"])
@pytest.mark.parametrize("how", ["skip", "xfail"])
def test_a_test_that_our_order_makes_skip_runs_after_all(project, how, then):
    project.write(test_m=module(giver="state.add(1)", taker=f"state or pytest.{how}(); {then}"))
    assert project.ends_as_plain().repeat


def test_a_skip_that_collected_order_gives_too_is_checked_once(project):
    project.write(test_m=module(a="pytest.skip()", b="pass"))
    assert len(project.ends_as_plain().trials) == 1
    assert project.run().trials == []


def test_a_failure_that_there_is_no_time_to_check_stays_red(project):
    no_time = "trials._BASE_SECONDS = trials._STARTUPS = 0"
    project.write(
        test_m=HARMED, conftest=f"from pytest_dynamic_tcp.plugin.guard import trials\n{no_time}"
    )
    result = project.run()
    assert (result.code, result.trials, totals(result)) == (1, [], "1 failed, 2 passed")
    assert "To check, run `dynamic-tcp diagnose -- -p spy" in result.out
    assert "first failure" not in result.out


def test_when_a_fresh_process_cannot_start_the_first_result_stands(project):
    project.write(test_m=HARMED, conftest="open('only_once', 'x').close()")
    result = project.run()
    assert (result.code, totals(result)) == (1, "1 failed, 2 passed")
    assert "FileExistsError" in result.ours[-1]


def test_a_fault_in_the_guard_costs_a_warning(project):
    broken = "from pytest_dynamic_tcp.plugin.guard import resolution\nresolution.Trials = None"
    project.write(test_m=HARMED, conftest=broken)
    result = project.run(warns=1)
    assert (result.code, totals(result)) == (1, "1 failed, 2 passed")
    assert "the first result stands" in result.warnings[0]


def test_report_names_the_cause_but_leaves_the_result_and_learns_nothing(project):
    project.write(test_m=HARMED)
    result = project.run("--tcp-guard=report")
    assert (result.code, result.repeat, project.lessons()) == (1, None, [])
    assert "test_m.py::test_culprit harms it" in result.out
    assert "first failure" not in result.out


def test_neither_off_nor_a_replay_is_guarded(project):
    project.write(test_m=HARMED)
    for flag in "--tcp-guard=off", "--tcp-replay=last":
        result = project.run(flag)
        assert (result.code, result.trials) == (1, [])
