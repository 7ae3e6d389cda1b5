"""What a developer expects of the defaults.

Durations are left out of it, since they are noise here.
"""

import pytest

from tests.project import checked

MODULES = "abcd"


@pytest.fixture(autouse=True)
def suite(project):
    project.ini("dynamic_tcp_objective = count")
    project.write(
        app="", other="", **{f"test_{m}": checked(*(f"{m}{n}" for n in range(3))) for m in MODULES}
    )


@pytest.mark.parametrize("in_git", [False, True])
def test_the_file_just_edited_runs_first(project, in_git):
    if in_git:
        project.git("init", "-q")
        project.commit()
    project.run()
    project.write(test_c=checked("c0", "c1", "c2", body="edited = 1"))
    assert project.run().names[0][0] == "c"
    assert [run.changed for run in project.runs()] == [(), ("test_c.py",)]


def test_a_partial_run_in_between_hides_no_change(project):
    project.run()
    project.write(test_c=checked("c0", "c1", "c2", body="edited = 1"))
    project.run("test_a.py::test_a0")
    assert project.run().names[0][0] == "c"


def test_a_new_test_runs_first(project):
    project.run()
    project.write(test_c=checked("c0", "c1", "new", "c2"))
    assert project.run().names[0] == "new"


def test_the_test_that_failed_last_time_runs_first(project):
    project.run()
    project.run(fail="test_c1")
    assert project.run().names[0] == "c1"


def test_editing_a_source_file_brings_up_the_tests_that_it_broke_before(project):
    project.run()
    for number in range(3):
        for file, broken in ("app", "test_b2 test_d1"), ("other", "test_c0"):
            project.write({f"{file}.py": f"broken = {number}"})
            project.run(fail=broken)
            project.write({f"{file}.py": f"fixed = {number}"})
            project.run()
    project.write(app="edited = 1")
    assert set(project.run(fail="test_b2 test_d1").names[:2]) == {"b2", "d1"}


def test_with_no_history_collected_order_holds_until_a_failure_brings_up_its_siblings(project):
    green = project.run("--tcp-readonly").names
    assert green == sorted(green)
    names = project.run(fail="test_b0 test_b1 test_b2").names
    assert names[:6] == green[:6]
    assert sorted(name[0] for name in names[6:8]) == ["c", "d"]


def test_twenty_runs_of_one_test_wash_nothing_out(project):
    tests = [f"test_{m}.py::test_{m}{n}" for m in MODULES for n in range(3)]
    project.learn("", "b1 d2", "", "b1 d2", tests=tests)
    before = project.run("--tcp-readonly", fail="test_b1 test_d2").names
    project.learn(*[""] * 20, tests=tests[:1])
    assert project.run(fail="test_b1 test_d2").names[:2] == before[:2] == ["b1", "d2"]


def test_of_two_like_tests_the_quicker_runs_first(project):
    project.write(test_e=checked("slow", body="import time; time.sleep(0.5)") + checked("quick"))
    project.run("test_e.py")
    assert project.run("test_e.py", "--tcp-objective=time", "--tcp-trace=off").names == [
        "quick",
        "slow",
    ]


def test_tests_that_are_always_skipped_do_not_stay_new(project):
    project.write(test_z="import pytest\n@pytest.mark.xfail\ndef test_z(): assert False")
    for _ in range(3):
        project.run()
    assert project.run().names[0] != "z"
