"""Runs `python -m MODULE` in a fork of a process that has already imported the libraries.

Importing is most of what a run of a few tests costs. Each run is still a process of its own, with
its own arguments, folder and environment, and ends as any Python program does.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import subprocess
import sys
from functools import cache

_LIBRARIES = {
    "pytest": [
        "pdb",
        "pytest_dynamic_tcp.plugin.entry",
        "pytest_dynamic_tcp.plugin.guard.inquiry",
        "pytest_dynamic_tcp.plugin.collection.leads",
        "pytest_dynamic_tcp.model.owing",
    ],
    "pytest_dynamic_tcp": [
        "pytest_dynamic_tcp.cli",
        "pytest_dynamic_tcp.formats.reading",
        "pytest_dynamic_tcp.analysis.explanation",
    ],
}
_TIMEOUT = 180


def run(module, args, *, cwd, env, stdout, stderr):
    """Returns the exit code. The output is appended to the two files."""
    server = _server_for(module)
    request = [list(map(str, args)), str(cwd), env, str(stdout), str(stderr)]
    server.stdin.write(json.dumps(request).encode() + b"\n")
    child = int(server.stdout.readline())
    if not select.select([server.stdout], [], [], _TIMEOUT)[0]:
        os.kill(child, signal.SIGKILL)
        server.stdout.readline()
        raise subprocess.TimeoutExpired(args, _TIMEOUT)
    return int(server.stdout.readline())


@cache
def _server_for(module):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    server = subprocess.Popen([sys.executable, "-I", __file__, module], **pipes)
    atexit.register(server.communicate)
    return server


def _serve(module):
    """Returns only in a child, with its request."""
    for name in _LIBRARIES[module]:
        importlib.import_module(name)
    gc.freeze()  # Or each child would search all of that for garbage, several times.
    for line in sys.stdin:
        if (child := os.fork()) == 0:
            return json.loads(line)
        print(child, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    sys.exit()


def _become(module, args, cwd, env, stdout, stderr):
    writing = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    for number, (path, flags) in enumerate([(os.devnull, 0), (stdout, writing), (stderr, writing)]):
        descriptor = os.open(path, flags)
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.path[:0] = [os.getcwd(), *env["PYTHONPATH"].split(os.pathsep)]
    sys.argv[1:] = args
    sys.orig_argv = [sys.executable, "-m", module, *args]
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _become(sys.argv[1], *_serve(sys.argv[1]))
