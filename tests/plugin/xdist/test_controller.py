"""Planning and recording on the controller of the real pytest-xdist."""

import subprocess
import sys

from tests.plugin.xdist.workers import XDIST, workers_of
from tests.project import checked, short


def test_each_is_left_alone_and_recorded(project):
    project.write(test_m=checked("a", "b"))
    result = project.run(*XDIST, "--dist=each", reverse=True, fail="test_a")
    assert [list(map(short, order)) for order in result.by_worker.values()] == [["a", "b"]] * 2
    assert project.verdicts() == {"a": "fail", "b": "pass"}


def test_one_workers_order_can_be_replayed_from_the_store_or_from_its_file(project):
    project.write(test_m=checked(*"abcdefgh"))
    result = project.run(*XDIST, "--tcp-order-file=order.txt", fail="test_c")
    (worker,) = workers_of(result, "test_c")
    flag = result.ours[-1].split()[-1]
    assert flag == f"--tcp-replay=order.{worker}.txt"
    for replay in f"--tcp-replay=last:{worker}", flag:
        assert project.run(*XDIST, replay).by_worker == {None: result.by_worker[worker]}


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
