"""Asks the server of `warm.py` for a run. It starts once for each check, and so imports little.

Usage: python warm_client.py ADDRESS [ARGUMENT...]
"""

import marshal
import os
import socket
import sys

_TIMEOUT = 180


def ask(address, args, cwd, env, streams):
    """Returns the exit code. `streams` are the descriptors for its input, output and errors."""
    with socket.socket(socket.AF_UNIX) as server:
        server.settimeout(_TIMEOUT)
        server.connect(address)
        socket.send_fds(server, [b"."], streams)
        server.sendall(marshal.dumps([args, cwd, env]))
        return int(server.recv(16))


if __name__ == "__main__":
    sys.exit(ask(sys.argv[1], sys.argv[2:], os.getcwd(), dict(os.environ), [0, 1, 2]))
