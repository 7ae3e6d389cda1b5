"""Under the real pytest-xdist."""

import re
import subprocess
import sys

import pytest

from tests.project import CHECK, checked, marked, short

XDIST = "-p", "xdist", "-n", "2"
NAP = "import time; time.sleep(0.1)"
CP = "--tcp-static=collected", "--tcp-scheduler=cp"


def workers_of(result, text):
    return {
        worker
        for worker, order in result.by_worker.items()
        if any(text in node_id for node_id in order)
    }


@pytest.mark.parametrize("mode", ["load", "worksteal", "loadfile", "loadscope", "loadgroup"])
def test_each_mode_runs_every_test_once_keeps_its_pins_and_records_one_run(project, mode):
    group = "import pytest\npytestmark = pytest.mark.xdist_group('g')\n"
    project.write(
        **{
            f"test_{m}": group * (m in "ac") + checked(*(f"{m}{n}" for n in range(4)))
            for m in "abc"
        }
    )
    project.run()
    result = project.run(*XDIST, f"--dist={mode}", fail="test_b1")
    assert (result.code, len(result.order), len(set(result.order))) == (1, 12, 12)
    local, spread = project.runs()
    assert (spread.tests, set(spread.workers)) == (local.tests, {0, 1})
    assert [test for test, verdict in project.verdicts().items() if verdict == "fail"] == ["b1"]
    if mode in ("loadfile", "loadscope"):
        assert [len(workers_of(result, f"test_{m}.py")) for m in "abc"] == [1, 1, 1]
    if mode == "loadgroup":
        assert len(workers_of(result, "test_a.py") | workers_of(result, "test_c.py")) == 1


def test_each_is_left_alone_and_recorded(project):
    project.write(test_m=checked("a", "b"))
    result = project.run(*XDIST, "--dist=each", reverse=True, fail="test_a")
    assert [list(map(short, order)) for order in result.by_worker.values()] == [["a", "b"]] * 2
    assert project.verdicts() == {"a": "fail", "b": "pass"}


def test_the_hook_is_called_once_and_the_two_best_tests_start_on_different_workers(project):
    hook = (
        "def pytest_dynamic_tcp_static_scores(items): "
        "open('calls', 'a').write('x'); return range(len(items))"
    )
    project.write(test_m=checked(*"abcdef"), conftest=hook)
    assert {short(order[0]) for order in project.run(*XDIST).by_worker.values()} == {"f", "e"}
    assert (project.root / "calls").read_text() == "x"


def test_bad_scores_on_a_worker_are_a_usage_error(project):
    project.write(
        test_m=checked("a", "b"), conftest="def pytest_dynamic_tcp_static_scores(): return [1]"
    )
    result = project.run(*XDIST)
    assert result.code == pytest.ExitCode.USAGE_ERROR
    assert "1 scores for 2 items" in result.out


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
    rows = [
        f"1,test_m.py::test_{name},pass,{9 if name == 'long' else 0.1}"
        for name in [*range(10), "long"]
    ]
    project.write({"h.csv": "\n".join(["run,test,verdict,duration", *rows])})
    project.command("import", "h.csv")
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


def test_one_workers_order_can_be_replayed_from_the_store_or_from_its_file(project):
    project.write(test_m=checked(*"abcdefgh"))
    result = project.run(*XDIST, "--tcp-order-file=order.txt", fail="test_c")
    (worker,) = workers_of(result, "test_c")
    flag = result.ours[-1].split()[-1]
    assert flag == f"--tcp-replay=order.{worker}.txt"
    for replay in f"--tcp-replay=last:{worker}", flag:
        assert project.run(*XDIST, replay).by_worker == {None: result.by_worker[worker]}


def test_a_budget_starts_no_test_once_it_is_spent(project):
    fixture = (
        "import pytest\n@pytest.fixture(scope='session', autouse=True)\n"
        "def s(): yield; open('down', 'a').write('x')"
    )
    project.write(conftest=fixture, test_m=checked(*range(8), body="import time; time.sleep(2)"))
    result = project.run(*XDIST, "--tcp-budget=1.5s")
    assert result.code == 0
    assert "2 passed, 6 deselected" in result.out
    assert (len(project.verdicts()), (project.root / "down").read_text()) == (2, "xx")


def test_remote_workers_need_no_store(project, tmp_path):
    project.write(test_m=checked(*"abcdef"))
    project.run(fail="test_e test_f")
    remote = tmp_path / "remote"
    project.write({"../remote/test_m.py": checked(*"abcdef"), "../remote/pytest.ini": "[pytest]"})
    serve = (
        "from execnet.gateway_base import get_execmodel; "
        "from execnet.script import socketserver as s; "
        "s.execmodel = get_execmodel('thread'); s.print_ = lambda *args: None; "
        "socket = s.bind_and_listen(('127.0.0.1', 0), s.execmodel); "
        "print(socket.getsockname()[1], flush=True); "
        "s.startserver(socket)"
    )
    environment = project.environment(SPY_LOG=str(tmp_path / "remote.log"), FAIL="test_a")
    servers = [
        subprocess.Popen(
            [sys.executable, "-c", serve], cwd=remote, env=environment, stdout=subprocess.PIPE
        )
        for _ in range(2)
    ]
    try:
        specs = [
            f"--tx=socket=127.0.0.1:{int(server.stdout.readline())}//chdir={remote}"
            for server in servers
        ]
        assert project.run("-p", "xdist", "--dist=load", *specs).code == 1
    finally:
        for server in servers:
            server.kill()
            server.communicate()
    run = project.runs()[-1]
    assert {short(run.tests[run.order[list(run.workers).index(worker)]]) for worker in (0, 1)} == {
        "e",
        "f",
    }
    assert project.verdicts() == dict.fromkeys("bcdef", "pass") | {"a": "fail"}
    assert not (remote / ".dynamic_tcp").exists()


def test_a_new_case_keeps_its_name_when_its_siblings_are_deselected(project):
    cases = "import pytest\n@pytest.mark.parametrize('x', {})\ndef test_p(x): pass"
    project.write(test_m=cases.format(["one", "two", "three"]))
    project.run()
    project.write(test_m=cases.format(["one", "two", "three", "four"]))
    project.run(*XDIST, "-k", "four")
    assert project.verdicts() == {"p[four]": "pass"}


def test_workerinput_is_plain_data_on_both_sides(project):
    conftest = """
        import json
        def pytest_configure(config): json.dumps(getattr(config, "workerinput", {}))
        def pytest_configure_node(node): json.dumps(node.workerinput)
        def pytest_testnodeready(node): json.dumps(node.workerinput)
    """
    project.write(conftest=conftest, test_m=checked("a", "b"))
    result = project.run("-p", "xdist", "-n", "1", reverse=True)
    assert (result.code, result.names) == (0, ["b", "a"])


def test_a_worker_that_ramp_wakes_after_the_budget_starts_no_test(project):
    if "--ramp" not in project.run("-p", "xdist", "--help").out:
        pytest.skip("this pytest-xdist has no --ramp")
    project.write(test_m=checked(*"abcdefgh", body="import time; time.sleep(0.2)"))
    result = project.run(*XDIST, "--ramp=3", "--tcp-budget=0.5s")
    assert (result.code, len(project.runs()[-1].executed) < 8) == (0, True)
    assert set(project.runs()[-1].workers) == {0}


def test_a_marker_of_the_project_ties_no_tests_to_one_worker(project):
    names = [f"t{number} ticket('test_t0', priority='high')" for number in range(8)]
    project.write(test_m=marked(*names).replace("check()\n", "import time; time.sleep(0.2)\n"))
    project.ini("markers = ticket")
    assert len(project.run(*XDIST).by_worker) == 2
