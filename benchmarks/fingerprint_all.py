"""Fingerprints and changes every Python file below some folders, and names those that fail.

Usage: python -m benchmarks.fingerprint_all [FOLDER...]

With no folder it takes the standard library. It needs nothing but the source of this project, so
any Python can run it.
"""

import ast
import json
import random
import sys
import sysconfig
from pathlib import Path

from pytest_dynamic_tcp.impact.comparison import align_modules
from pytest_dynamic_tcp.impact.fingerprinting import fingerprint_of
from pytest_dynamic_tcp.impact.syntax import parse
from pytest_dynamic_tcp.store.footprints.fingerprints import Fingerprint

STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def is_followed(source):
    """Return whether valid Python has a storable fingerprint that shows an added statement."""
    tree = parse(source)
    if tree is None:
        return True
    before = fingerprint_of(source, "m.py")
    after = fingerprint_of(with_one_more_statement(source, tree), "m.py")
    if before is None or after is None:
        return False
    return shows_difference(Fingerprint.from_json(json.loads(json.dumps(before.to_json()))), after)


def shows_difference(old, new):
    """Return whether the comparison finds a differing statement or description."""
    top_level, functions = align_modules(old, new)
    descriptions = [[each.description for each in x.definitions] for x in (old, new)]
    is_described = descriptions[0] != descriptions[1]
    return bool(functions or top_level.removed or top_level.added or is_described)


def with_one_more_statement(source, tree):
    lines = source.splitlines()
    returns = [node for node in ast.walk(tree) if isinstance(node, ast.Return)]
    starting = [node for node in returns if lines[node.lineno - 1][: node.col_offset].isspace()]
    if not starting:
        return source + b"\n\nadded = 1\n"
    node = random.Random(len(source)).choice(starting)
    line = lines[node.lineno - 1]
    lines[node.lineno - 1] = line[: node.col_offset] + b"added = 1; " + line[node.col_offset :]
    return b"\n".join([*lines, b""])


def main():
    folders = map(Path, sys.argv[1:] or [STANDARD_LIBRARY])
    files = [file for folder in folders for file in folder.rglob("*.py") if file.is_file()]
    failed = [file for file in files if not is_followed(file.read_bytes())]
    print(*failed, f"{len(files) - len(failed)} of {len(files)} files were followed", sep="\n")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
