"""Which worker gets which test, under the real pytest-xdist."""

import re

import pytest

from tests.plugin.xdist.workers import NAP, XDIST, workers_of
from tests.project import CHECK, checked, marked, short

CP = "--tcp-static=collected", "--tcp-scheduler=cp"


@pytest.mark.parametrize("mode", ["load", "worksteal", "loadfile", "loadscope", "loadgroup"])
def test_each_mode_runs_every_test_once_keeps_its_pins_and_records_one_run(project, mode):
    group = "import pytest\npytestmark = pytest.mark.xdist_group('g')\n"
    project.write(
        **{
            f"test_{m}": group * (m in "ac") + checked(*(f"{m}{n}" for n in range(4)))
            for m in "abc"
        }
    )
    result = project.run(*XDIST, f"--dist={mode}", fail="test_b1")
    assert (result.code, len(result.order), len(set(result.order))) == (1, 12, 12)
    (run,) = project.runs()
    assert list(run.tests) == [f"test_{m}.py::test_{m}{n}" for m in "abc" for n in range(4)]
    assert set(run.workers) == {0, 1}
    assert [test for test, verdict in project.verdicts().items() if verdict == "fail"] == ["b1"]
    if mode in ("loadfile", "loadscope"):
        assert [len(workers_of(result, f"test_{m}.py")) for m in "abc"] == [1, 1, 1]
    if mode == "loadgroup":
        assert len(workers_of(result, "test_a.py") | workers_of(result, "test_c.py")) == 1


def test_a_failure_on_one_worker_brings_up_related_tests_on_both(project):
    names = [f"t{number:02}" for number in range(24)]
    project.write(test_m=checked(*names, body=NAP))
    related = [names[0], *names[-8:]]
    project.learn(
        " ".join(related), tests=[f"test_m.py::test_{name}" for name in names], seconds=0.1
    )
    result = project.run(*XDIST, *CP, fail=" ".join(f"test_{name}" for name in related))
    assert set(related) <= set(result.names[:17])
    assert all(set(map(short, order)) & set(related[1:]) for order in result.by_worker.values())


def test_explicit_constraints_stay_on_one_worker_and_in_order(project):
    start = CHECK + "import pytest\n"
    project.write(
        test_a=start
        + "pytestmark = pytest.mark.keep_order\n"
        + checked("a1", "a2", "a3", "a4", "a5"),
        test_b=start
        + (
            "@pytest.mark.dependency(name='b')\ndef test_b(): pass\n"
            "@pytest.mark.order(2)\ndef test_o2(): pass"
        ),
        test_c=start
        + "@pytest.mark.dependency(depends=['b'], scope='session')\ndef test_c(): pass",
        test_d=start + "@pytest.mark.order(1)\ndef test_o1(): pass",
    )
    result = project.run(*XDIST, "-p", "dependency", "-p", "pytest_order", reverse=True)
    orders = [" ".join(map(short, order)) for order in result.by_worker.values()]
    for pattern in "a1 a2 a3 a4 a5", "b.* c", "o1.* o2":
        assert any(re.search(pattern, order) for order in orders), orders
    assert "9 passed" in result.out


def test_a_long_test_starts_early_enough(project):
    project.write(test_m=checked(*range(10), body=NAP) + checked("long", body=NAP))
    project.learn("", tests=[f"test_m.py::test_{name}" for name in range(10)], seconds=0.1)
    project.learn("", tests=["test_m.py::test_long"], seconds=9)
    assert any("long" in map(short, order[:2]) for order in project.run(*XDIST).by_worker.values())


@pytest.mark.parametrize(
    ("others", "flags"), [("abcdef", ()), ("a", ()), ("", ()), ("abc", ("--dist=loadfile",))]
)
def test_a_crashed_test_has_failed_and_the_rest_run_once(project, others, flags):
    project.write(test_m=checked(*others) + checked("crash", body="os._exit(1)"))
    result = project.run(*XDIST, *flags, reverse=True)
    assert (result.code, sorted(result.names)) == (1, sorted([*others, "crash"]))
    assert project.verdicts() == dict.fromkeys(others, "pass") | {"crash": "fail"}


def test_a_crash_that_passes_on_a_rerun_is_flaky(project):
    once = "os.path.exists('crashed') or (open('crashed', 'w'), os._exit(1))"
    project.write(test_m=checked("a", "b") + checked("crash", body=once))
    assert project.run(*XDIST, "-p", "rerunfailures", "--reruns=1").code == 0
    assert project.verdicts() == {"a": "pass", "b": "pass", "crash": "flaky"}


def test_exitfirst_sends_nothing_new_and_sets_the_session_up_once_a_worker(project):
    fixture = "import pytest\n@pytest.fixture(scope='session', autouse=True)\ndef shared(): yield"
    project.write(conftest=fixture, test_m=checked(*range(40), body=NAP))
    result = project.run(*XDIST, "-x", reverse=True, fail="test_39")
    assert (result.code, result.setups["shared"]) == (pytest.ExitCode.INTERRUPTED, 2)
    assert len(result.order) < 15


@pytest.mark.parametrize(
    "source",
    [
        "",
        "import nothing_like_it",
        "import os, pytest\n@pytest.mark.parametrize('x', [os.getpid()])\ndef test_x(x): pass",
    ],
    ids=["no tests", "collection error", "workers disagree"],
)
def test_a_collection_that_comes_to_nothing_ends_as_in_plain_xdist(project, source):
    project.write(test_m=source)
    assert project.as_plain(*XDIST).code != 0


def test_a_fault_in_the_engine_leaves_the_static_order(project):
    project.write(
        test_m=checked(*"abcdefgh"),
        conftest="""
        def pytest_runtest_logreport():
            from pytest_dynamic_tcp.schedule.engine import Engine
            Engine.peek = lambda *args: 1 / 0
        """,
    )
    result = project.run(*XDIST, warns=True)
    assert (result.code, sorted(result.names)) == (0, list("abcdefgh"))


def test_a_marker_of_the_project_ties_no_tests_to_one_worker(project):
    names = [f"t{number} ticket('test_t0', priority='high')" for number in range(8)]
    project.write(test_m=marked(*names).replace("check()\n", "import time; time.sleep(0.2)\n"))
    project.ini("markers = ticket")
    assert len(project.run(*XDIST).by_worker) == 2
