"""What a developer expects of the default order.

The objective is `count`, since durations are noise here.
"""

import pytest

from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.run import Run
from tests.project import checked, short

MODULES = "abcd"
TESTS = [f"test_{m}.py::test_{m}{n}" for m in MODULES for n in range(3)]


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
    project.learn("", "c1", tests=TESTS)
    assert project.run().names[0] == "c1"


def test_a_test_that_did_not_run_is_neither_passed_nor_forgotten(project):
    project.learn("", "c1", tests=TESTS)
    project.run("-k", "not test_c1")
    assert "c1" not in project.verdicts()
    assert project.run().names[0] == "c1"


def test_editing_a_source_file_brings_up_the_tests_that_it_broke_before(project):
    edits = [("app.py", ("b2", "d1")), ("app.py", ()), ("other.py", ("c0",)), ("other.py", ())]
    with StoreFolder(project.store).writing() as store:
        for number, (file, broken) in enumerate(edits * 3):
            verdicts = bytes(short(test) in broken for test in TESTS)
            store.add(Run(f"{number:032}", "", TESTS, verdicts, [0.01] * 12, changed=(file,)))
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
    project.learn("", "b1 d2", "", "b1 d2", tests=TESTS)
    project.learn(*[""] * 20, tests=TESTS[:1])
    assert project.run(fail="test_b1 test_d2").names[:2] == ["b1", "d2"]


def test_of_two_like_tests_the_quicker_runs_first(project):
    project.learn("", tests=TESTS[:1], seconds=0.5)
    project.learn("", tests=TESTS[1:2])
    assert project.run(*TESTS[:2], "--tcp-objective=time").names == ["a1", "a0"]


def test_tests_that_are_always_skipped_do_not_stay_new(project):
    project.write(test_z="import pytest\n@pytest.mark.xfail\ndef test_z(): assert False")
    for _ in range(3):
        project.run()
    assert project.run().names[0] != "z"


def test_a_store_that_matches_almost_nothing_is_warned_of(project):
    project.write(test_m=checked(*range(20)))
    project.learn("", tests=[f"elsewhere/test_m.py::test_{number}" for number in range(20)])
    assert "matches only 0 of the 32" in project.run(warns=True).warnings[0]


def test_a_shared_fixtures_time_is_not_charged_to_a_test(project):
    slow = """
        import time, pytest
        @pytest.fixture(scope="module")
        def shared():
            time.sleep(0.3)
            yield
            time.sleep(0.3)
        def test_a(shared): pass
        def test_b(shared): pass
    """
    project.write(test_m=checked("c", body="import time; time.sleep(0.1)"), test_n=slow)
    project.run("test_m.py", "test_n.py")
    assert max(seconds for _, _, seconds in project.runs()[0].results()) < 0.3
    listed = project.run("test_m.py", "test_n.py", "--tcp-static=fastest", "--co", "-q").out
    assert listed.index("::test_a") < listed.index("::test_c")
