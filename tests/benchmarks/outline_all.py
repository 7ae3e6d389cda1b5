"""Outlines, changes and aligns every Python file below some folders, and names those that fail.

Usage: python -m tests.benchmarks.outline_all [FOLDER...]

With no folder it takes the standard library. It needs nothing but the source of this project, so
any Python can run it.
"""

import ast
import json
import random
import sys
import sysconfig
from pathlib import Path

from pytest_dynamic_tcp.history.footprints.outlines import Outline
from pytest_dynamic_tcp.source.changed_files import parse
from pytest_dynamic_tcp.source.differences import Alignment
from pytest_dynamic_tcp.source.outlining import outline_of

STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def is_followed(source):
    """Whether valid Python has an outline that can be stored, and that shows an added statement."""
    tree = parse(source)
    if tree is None:
        return True
    before = outline_of(source)
    if before is None:
        return False
    before = Outline.from_rows(json.loads(json.dumps(before.to_rows())))
    after = outline_of(with_one_more_statement(source, tree))
    if after is None:
        return False
    pairs = zip(before.functions.values(), after.functions.values(), strict=True)
    alignments = [Alignment(old, new) for old, new in pairs]
    for alignment in alignments:
        alignment.hand_on()
    return any(alignment.edits for alignment in alignments)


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
