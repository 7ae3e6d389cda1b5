"""What the guard makes of an unexpected outcome: real, flaky, or the doing of the order."""

import shutil

import pytest

from tests.plugin.guarding.guarded import NEEDY, POLLUTED, module, totals
from tests.project import checked

TOO_SLOW_TO_RIDE = "import time; time.sleep(0.6)"
FAILS_ONCE = "first = not os.path.exists('ran'); open('ran', 'w').close(); assert not first"


def test_a_green_run_starts_no_process(project):
    project.write(
        test_m=checked("a", "b") + module(c="pass") + "@pytest.mark.skip\ndef test_d(): pass"
    )
    result = project.run()
    assert (result.code, result.names, result.verifications) == (0, ["d", "c", "b", "a"], [])


def test_a_first_run_keeps_collected_order_and_says_so(project):
    project.write(test_m=POLLUTED, test_n=NEEDY)
    result = project.run(reverse=False)
    assert (result.order, result.verifications) == (project.plain().order, [])
    assert "collected order until the first failure" in result.ours[0]


def test_a_victim_stays_green_and_its_polluter_runs_last_from_then_on(project):
    project.write(test_m=POLLUTED, test_n=checked("x", "y"))
    result = project.ends_as_plain()
    assert result.rerun.names == ["victim", "other", "polluter", "x", "y"]
    assert "test_m.py::test_polluter pollutes it" in result.out
    assert "dynamic_tcp_run_last = test_m.py::test_polluter" in result.out
    assert "first failure" not in result.out
    assert not any(run.red for run in project.runs())

    (hint,) = (line for line in result.ours if "without this plugin" in line)
    assert project.paste(hint.partition("plugin: ")[2]).code == 1
    later = project.run()
    assert (later.code, later.verifications) == (0, [])
    assert later.names == ["y", "x", "other", "victim", "polluter"]


def test_a_test_that_needs_another_stays_behind_it(project):
    project.write(test_m=NEEDY)
    assert "it needs test_m.py::test_giver to run first" in project.ends_as_plain().out
    later = project.run()
    assert (later.code, later.names, later.verifications) == (0, ["giver", "taker", "other"], [])


def test_a_need_in_another_file_is_found_when_no_change_explains_the_failure(project):
    project.write(test_a=module(giver=f"{TOO_SLOW_TO_RIDE}; state.add(1)"))
    project.write(test_b=module(taker="assert state"))
    result = project.ends_as_plain()
    assert "running test_b.py::test_taker after the 1 test before it" in result.out
    assert project.dependencies() == [("needs", "taker", "giver")]


def test_with_two_polluters_that_harm_only_together_the_file_keeps_its_order(project):
    project.write(test_m=module(victim="assert len(state) < 2", a="state.add(1)", b="state.add(2)"))
    assert "no single test was found" in project.ends_as_plain().out
    assert project.run().names == ["victim", "a", "b"]


def test_a_real_failure_costs_the_start_of_its_file_and_is_shown_before_that(project):
    slow = checked("a", body=TOO_SLOW_TO_RIDE)
    files = {"test_a": slow, "test_m": checked("b", "c", "d"), "test_z": checked("z")}
    project.write(**files)
    project.run()
    project.write(test_m=files["test_m"] + "# An edit.")
    result = project.run("-x", fail="test_c")
    assert (result.code, result.rerun) == (1, None)
    assert [check.names for check in result.verifications] == [["b", "c"]]
    assert result.out.index("FAILED test_m.py::test_c") < result.out.index("verifying in a fresh")
    assert "first failure at test 3 of 5" in result.out
    assert totals(result) == "1 failed, 2 passed"


def test_a_failure_that_is_known_to_be_real_is_not_checked_again(project):
    project.write(test_a=checked("a"), test_m=checked("b", "c", "d"))
    assert project.run(fail="test_c").verifications
    again = project.run(fail="test_c")
    assert (again.code, again.verifications) == (1, [])
    assert "not checked again: test_m.py::test_c; an earlier run saw" in again.out


@pytest.mark.parametrize("flags", [["-k", "not giver"], ["-p", "xdist", "-n2", "--dist=loadfile"]])
def test_a_failure_among_other_tests_spares_no_verification_of_a_full_serial_run(project, flags):
    project.write(test_a=module(giver="state.add(1)", other="pass"))
    project.write(test_b=module(taker="assert state", more="pass"))
    assert project.run(*flags).code == 1
    assert project.run().code == 0


def test_a_real_failure_beside_one_of_ours_stays_red(project):
    project.write(test_a=checked("real"), test_m=POLLUTED)
    assert totals(project.ends_as_plain(fail="test_real")) == "1 failed, 3 passed"


def test_a_failure_that_does_not_come_again_stays_red_and_keeps_its_position(project):
    project.write(test_m=module(a="pass", b="pass", once=FAILS_ONCE, c="pass", d="pass"))
    result = project.run()
    assert (result.code, result.rerun, project.verdicts()["once"]) == (1, None, "fail")
    assert "test_m.py::test_once is either flaky or order-dependent" in result.out
    assert project.run().names == ["b", "a", "once", "d", "c"]

    (project.root / "ran").unlink()
    assert "test_m.py::test_once is flaky" in project.run().out
    assert project.run().names == ["d", "c", "once", "b", "a"]


def test_a_run_in_collected_order_suspects_the_tracer_and_not_the_order(project):
    project.write(test_m=checked("a", "b"))
    result = project.run(reverse=False, fail="test_b")
    assert "test_b failed because of tracing" in result.out
    assert [line for line in result.ours[1:] if "order" in line] == []


def test_a_rerun_never_covers_up_a_flaky_failure(project):
    project.write(test_a=module(flaky=FAILS_ONCE), test_m=POLLUTED)
    assert project.run().code == 1


def test_a_rerun_never_clears_a_failure_that_came_in_collected_order(project):
    project.write(test_a=module(once=FAILS_ONCE), test_m=POLLUTED)
    project.ini("dynamic_tcp_run_first = test_a.py")
    result = project.run()
    assert (result.code, totals(result)) == (1, "4 passed")
    assert "stays red: in the first attempt, test_a.py::test_once failed" in result.out


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ("if not os.path.exists('ran'): os.mkdir('ran'); session.exitstatus = 1", 1),
        ("if session.testsfailed: session.exitstatus = 10", 0),
        ("session.exitstatus |= 0", 0),
    ],
)
def test_a_rerun_clears_no_failure_that_the_end_of_the_session_has_added(project, body, code):
    project.write(test_m=POLLUTED)
    project.write(conftest=f"import os\ndef pytest_sessionfinish(session):\n    {body}")
    result = project.run()
    assert (result.code, bool(result.rerun)) == (code, True)


def test_our_order_does_not_cure_a_known_failure(project):
    project.write(test_a=module(polluter=f"{TOO_SLOW_TO_RIDE}; state.add(1)"))
    project.write(test_b=module(victim="assert not state"))
    assert project.run(reverse=False).code == 1
    assert project.ends_as_plain().rerun
    later = project.run()
    assert (later.code, later.names, later.verifications) == (1, ["polluter", "victim"], [])


@pytest.mark.parametrize(
    "mark", ["skipif(None, reason='')", "skipif('0')", "xfail(False, reason='')", "xfail(strict=1)"]
)
def test_a_mark_excuses_only_the_skip_that_pytest_makes_of_it(project, mark):
    taker = f"@pytest.mark.{mark}\ndef test_taker(): state or pytest.skip()"
    project.write(test_m=module(giver="state.add(1)") + taker)
    assert project.ends_as_plain().rerun


def test_a_failure_that_is_left_unchecked_is_said_to_be_so(project):
    project.write(test_a=checked("a", body="import time; time.sleep(2.1)"))
    project.write(test_b=checked("b", "c"))
    project.run()
    project.write(hidden="state = set([])")
    result = project.run(fail="test_a test_b")
    assert [check.names for check in result.verifications] == [["b"]]
    assert (
        "1 failure went unchecked, and the order may be to blame: test_a.py::test_a" in result.out
    )


def test_a_failure_after_just_the_tests_of_its_check_needs_none(project):
    project.write(test_a=checked("a", body=TOO_SLOW_TO_RIDE), test_b=checked("b"))
    project.run()
    project.write(lib="")
    result = project.run(fail="test_b")
    assert (result.code, result.names, result.verifications) == (1, ["b", "a"], [])


def test_a_known_failure_is_not_checked_after_an_edit_and_once_more_with_none(project):
    project.write(test_a=checked("a", body=TOO_SLOW_TO_RIDE), test_b=checked("b", "c"))
    project.run()
    checks = []
    for edit in "1", "22", "22", "22":
        project.write(lib=edit)
        checks.append([check.names for check in project.run(fail="test_b").verifications])
    assert checks == [[["b"]], [], [["a", "b"]], []]


def test_at_a_terminal_a_failure_that_a_change_explains_is_checked_when_it_comes_again(project):
    project.write(test_m=NEEDY)
    project.run(reverse=False)
    project.write(test_m=NEEDY + "# An edit.")
    first = project.run_at_terminal()
    assert (first.code, first.verifications, "not checked yet" in first.out) == (1, [], True)
    assert project.run_at_terminal().code == 0


EXPORT = "os.makedirs('build', exist_ok=True); open('build/out.csv', 'w').close()"
IMPORT = "open('build/out.csv').close()"


def test_a_test_stays_behind_the_one_whose_file_it_reads(project):
    project.write(test_a=module(export=EXPORT), test_b=module(other="pass", load=IMPORT))
    project.run(reverse=False)
    shutil.rmtree(project.root / "build")
    result = project.run()
    assert (result.code, result.names, result.verifications) == (0, ["export", "load", "other"], [])


def test_a_new_test_that_reads_such_a_file_is_not_called_flaky(project):
    project.write(test_a=module(export=EXPORT), test_b=module(load=IMPORT))
    assert "it needs test_a.py::test_export" in project.run().out
    assert project.dependencies() == [("needs", "load", "export")]


def test_one_order_dependency_is_searched_for_once(project):
    tests = "".join(
        f"@pytest.mark.parametrize('x', [0, 1])\n"
        f"def test_{name}(x): state.add('{name}') if x else state.isdisjoint('{name}') or 1 / 0\n"
        for name in "ab"
    )
    project.write(test_m=module() + tests)
    result = project.ends_as_plain()
    assert (result.out.count("looking among"), result.out.count("keep_order = ")) == (1, 1)


@pytest.mark.parametrize("then", ["pass", "assert False"])
@pytest.mark.parametrize("how", ["skip", "xfail"])
def test_a_test_that_our_order_makes_skip_runs_after_all(project, how, then):
    project.write(test_m=module(giver="state.add(1)", taker=f"state or pytest.{how}(); {then}"))
    assert project.ends_as_plain().rerun


def test_a_skip_that_collected_order_gives_too_is_checked_once(project):
    project.write(test_m=module(a="pytest.skip()", b="pass"))
    assert len(project.ends_as_plain().verifications) == 1
    assert project.run().verifications == []


def test_when_a_fresh_process_cannot_start_the_first_result_stands(project):
    project.write(test_m=POLLUTED, conftest="open('only_once', 'x').close()")
    result = project.run()
    assert (result.code, totals(result)) == (1, "1 failed, 2 passed")
    assert "FileExistsError" in result.ours[-1]


def test_a_fault_in_the_guard_costs_a_warning(project):
    broken = """
        import os, tempfile
        def pytest_sessionfinish(): tempfile.tempdir = os.devnull
    """
    project.write(test_m=POLLUTED, conftest=broken)
    result = project.run(warns=1)
    assert (result.code, totals(result)) == (1, "1 failed, 2 passed")
    assert "the first result stands" in result.warnings[0]


def test_report_names_the_cause_but_leaves_the_result_and_learns_nothing(project):
    project.write(test_m=POLLUTED)
    result = project.run("--tcp-guard=report")
    assert (result.code, result.rerun, project.dependencies()) == (1, None, [])
    assert "test_m.py::test_polluter pollutes it" in result.out
    assert "first failure" not in result.out


def test_neither_off_nor_a_replay_is_guarded(project):
    project.write(test_m=POLLUTED)
    for flag in "--tcp-guard=off", "--tcp-replay=last":
        result = project.run(flag)
        assert (result.code, result.verifications) == (1, [])
