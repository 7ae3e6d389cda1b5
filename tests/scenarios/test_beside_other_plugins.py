"""Whole runs beside real plugins that rerun, fork, measure, shard or kill tests."""

import re
import time

import pytest

from tests.project import checked, marked

MODULE_FIXTURE = (
    "import pytest\n@pytest.fixture(scope='module', autouse=True)\ndef shared(): yield\n"
)

# pytest-forked 1.7.5 cannot pass the reports of pytest 9.2 to the parent, with or without us. This
# lets it.
MEND_FORKED = """
import pytest_forked
serialize = pytest_forked.serialize_report
pytest_forked.serialize_report = lambda report: {
    name: value for name, value in serialize(report).items() if name != "_id"
} | {"nodeid": report.nodeid}
"""


def test_reruns_give_one_verdict_and_no_more_setups(project):
    flaky = "def test_flaky(tries=[]): tries.append(1); assert len(tries) > 1\n"
    project.write(
        test_m=MODULE_FIXTURE + checked("a", "b") + flaky,
        test_n=checked("c", "d") + flaky.replace("ky(", "p("),
    )
    project.as_plain("-p", "rerunfailures", "--reruns=2", fail="test_a test_d")
    expected = {
        "a": "fail",
        "b": "pass",
        "flaky": "flaky",
        "c": "pass",
        "d": "fail",
        "flap": "flaky",
    }
    assert (project.verdicts(), len(project.runs()[0].order)) == (expected, 6)


@pytest.mark.parametrize(("attempts", "second"), [(1, "b"), (9, "c")])
def test_the_next_test_follows_the_last_attempt(project, attempts, second):
    project.write(test_a=f"def test_a(tries=[]): tries.append(1); assert len(tries) > {attempts}")
    project.write(test_b=checked("b"), test_c=checked("c"))
    project.learn("a c", tests=[f"test_{name}.py::test_{name}" for name in "abc"])
    args = "-p", "rerunfailures", "--reruns=2", "--tcp-static=collected", "--tcp-scheduler=cp"
    assert project.run(*args).names[:2] == ["a", second]


@pytest.mark.parametrize("flags", [(), ("--forked",)])
def test_a_forked_test_may_be_the_last_of_its_module(project, flags):
    project.write(conftest=MEND_FORKED, test_m=checked("z"), test_n=marked("a forked", "b", "c"))
    flags = "-p", "pytest_forked", "--tcp-scheduler=none", *flags
    assert project.as_plain(*flags, fail="test_a").names == ["c", "b", "a", "z"]
    assert project.verdicts() == {"a": "fail", "b": "pass", "c": "pass", "z": "pass"}


@pytest.mark.parametrize(("least", "code"), [(50, 0), (99, 1)])
def test_coverage_has_the_same_total_and_exit_code(project, least, code):
    project.write(app="def used():\n    return 1\ndef unused():\n    return 2")
    project.write(test_m=checked("a", "b", body="import app; app.used()"))
    result = project.run("-p", "pytest_cov", "--cov=app", f"--cov-fail-under={least}", reverse=True)
    assert result.code == code
    assert re.search(r"TOTAL .* 75%", result.out)


def test_stepwise_is_recorded_but_not_reordered(project):
    project.write(test_m=checked(*"abc"))
    assert project.run("--sw", reverse=True, fail="test_b").names == ["a", "b"]
    result = project.run("--sw", reverse=True)
    assert result.names == ["b", "c"]
    assert "not reordering, because --stepwise would skip tests in any other order" in result.ours
    assert len(project.runs()) == 2


@pytest.mark.parametrize("group", [1, 2])
def test_a_shard_holds_the_tests_that_it_holds_without_us(project, group):
    project.write(test_m=checked(*"abcdef"))
    assert len(project.as_plain("-p", "pytest-split", "--splits=2", f"--group={group}").order) == 3


def test_a_test_that_pytest_timeout_kills_the_process_over_runs_first_next_time(project):
    slow = "import time, pytest\n@pytest.mark.timeout(0.1)\ndef test_a(): time.sleep(60)\n"
    project.write(test_m=slow + checked("b"))
    assert project.run("-p", "timeout", "--timeout-method=thread", reverse=True).code == 1
    assert [(row["test"][-1], row["verdict"]) for row in project.exported()] == [("b", "pass")]
    project.write(test_m=checked("b", "c", "a"))
    listed = project.run("--collect-only", "-q").out
    assert re.findall(r"::test_(\w+)", listed)[0] == "a"


@pytest.mark.parametrize(
    ("freeze", "when"),
    [
        ("freezegun.freeze_time('2001-01-01')", "at import"),
        ("freezegun.freeze_time('2099-01-01')", "in a fixture"),
        ("time_machine.travel(0, tick=False)", "at import"),
        ("time_machine.travel(0, tick=False)", "in a fixture"),
    ],
)
def test_a_frozen_clock_harms_neither_durations_nor_the_start_of_a_run(project, freeze, when):
    fixture = f"@pytest.fixture(autouse=True)\ndef frozen():\n    with {freeze}: yield"
    start = f"{freeze}.start()" if when == "at import" else fixture
    project.write(conftest=f"import pytest, {freeze.partition('.')[0]}\n{start}")
    project.write(test_m=checked("a", "b", body="import time; time.sleep(0.05)"))
    before = time.time()
    project.run()
    (run,) = project.runs()
    assert all(0.04 < seconds < 180 for seconds in run.durations)
    assert before - 1 < run.started < time.time() + 1


def test_a_group_that_a_conftest_appends_to_node_ids_stays_on_one_worker(project):
    conftest = """
        def pytest_collection_modifyitems(items):
            for item in items:
                grouped = f"{item.nodeid}@{item.name[-1]}"
                if hasattr(item, "_id"):  # Since pytest 9.2.
                    item._id = type(item._id).parse(grouped)
                else:
                    item._nodeid = grouped
    """
    project.write(conftest=conftest, test_m=checked(*(f"{n}{g}" for n in range(6) for g in "xy")))
    result = project.run("-p", "xdist", "-n", "2", "--dist=loadgroup", reverse=True)
    workers = {(test[-1], worker) for worker, tests in result.by_worker.items() for test in tests}
    assert (result.code, len(workers)) == (0, 2)
