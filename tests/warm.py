"""Runs `python -m MODULE` in a fork of a server that has already imported the libraries.

Importing is most of what a run of a few tests costs. Each run is still a process of its own, with
its own arguments, folder, environment and exit handlers.

To such a run it seems that `warm_client.py` has started it, as `coverage run` might have. So when
the guard starts the same command again, checks and repeats are forks too, and so are xdist's
workers. They get no signals and no limits from their parent: a test of that needs `Project.cold`.
"""

import atexit
import gc
import importlib
import io
import marshal
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path

import pytest
from execnet import gateway_io

from tests import warm_client

_LIBRARIES = {
    "pytest": [
        "pytest_dynamic_tcp.plugin.entry",
        "pytest_dynamic_tcp.plugin.guarding.verification_run",
        "pytest_dynamic_tcp.plugin.collection.priorities",
        "pytest_dynamic_tcp.impact.first_run",
        "pytest_dynamic_tcp.ranking.training",
        "ctypes",
        "secrets",
    ],
    "pytest_dynamic_tcp": [
        "pytest_dynamic_tcp.cli",
        "pytest_dynamic_tcp.formats.reading",
        "pytest_dynamic_tcp.cli.analysis.explanation",
    ],
}


def run(module, args, *, cwd, env, stdout, stderr):
    """Returns the exit code. The output is appended to the two files."""
    with open(os.devnull) as nothing, open(stdout, "ab") as out, open(stderr, "ab") as err:
        streams = [nothing.fileno(), out.fileno(), err.fileno()]
        return warm_client.ask(_server_for(module), list(map(str, args)), str(cwd), env, streams)


@cache
def _server_for(module):
    """Returns its address."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    address = os.path.join(folder.name, "warm")
    server = subprocess.Popen(
        [sys.executable, "-E", "-m", __name__, address, module],
        cwd=Path(__file__).parents[1],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    atexit.register(server.communicate)
    assert server.stdout.readline() == b"ready\n"
    return address


def _serve(address, module):
    """Until its input is closed. Returns only in a fork, with the client that the fork is for."""
    for name in _LIBRARIES[module]:
        importlib.import_module(name)
    if module == "pytest":
        _warm_up(os.path.dirname(address))
    gc.set_threshold(100_000)
    gc.freeze()  # Or each child would search all of that for garbage, several times.
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        print("ready", flush=True)
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            client, _ = listener.accept()
            if os.fork() == 0:
                return client
            client.close()
            os.waitpid(-1, os.WNOHANG)
    sys.exit()


def _warm_up(folder):
    """A plain run loads pytest's own plugins, and fills the caches of Python and of `re`."""
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    Path(folder, "test_warm_up.py").write_text("def test_pass(): pass\ndef test_fail(): assert 0")
    with redirect_stdout(io.StringIO()):
        pytest.main(["--import-mode=importlib", "--rootdir", folder, folder])
    del sys.modules["test_warm_up"]


def _supervise(client):
    """Returns only in a fork. Tells the client how that ends, and kills it if the client goes."""
    if (child := os.fork()) == 0:
        client.close()
        return

    def kill_when_gone():
        with suppress(OSError):
            client.recv(1)
            os.kill(child, signal.SIGKILL)

    threading.Thread(target=kill_when_gone).start()
    with suppress(OSError):
        client.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    os._exit(0)


def _become(address, args, cwd, env):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.path[:1] = [os.getcwd(), *env["PYTHONPATH"].split(os.pathsep)]
    for name in "tests", "tests.warm_client":  # The project may have a package of that name.
        del sys.modules[name]
    client = [sys.executable, "-IS", warm_client.__file__, address]
    sys.argv[1:] = args
    sys.orig_argv = [*client, *args]
    gateway_io.popen_args = lambda spec: [*client, "-c", gateway_io.popen_bootstrapline]


def _exit(code):
    """As Python does, but without taking all modules apart, which is a fifth of a run."""
    threading._shutdown()
    atexit._run_exitfuncs()
    for stream in sys.stdout, sys.stderr:
        with suppress(ValueError):
            stream.flush()
    os._exit(code or 0)


def _main(address, module):
    client = _serve(address, module)
    _, streams, _, _ = socket.recv_fds(client, 1, 3)
    with client.makefile("rb") as file:
        args, cwd, env = marshal.load(file)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    _supervise(client)
    _become(address, args, cwd, env)
    try:
        if args[:1] == ["-c"]:
            exec(args[1], {})
        else:
            runpy.run_module(module, run_name="__main__", alter_sys=True)
    except SystemExit as ending:
        _exit(ending.code)
    _exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
