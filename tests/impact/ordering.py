"""A small project in which only the last test, `target`, can be reached by a change."""

import sys

import pytest

from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.run import TRACED_FROM
from tests.impact.traced import copy_prepared
from tests.project import short

by_line = pytest.mark.skipif(sys.version_info < (3, 12), reason="lines are traced from Python 3.12")

DECOYS = "import lib\n" + "".join(f"def test_a{n}(): lib.other()\n" for n in range(4))
OTHER = "def other():\n    return 0\n"
PRICE = "def price():\n    return 111\n"
COLLECTED = ["a0", "a1", "a2", "a3", "target"]


def set_up(project, lib=PRICE, body="lib.price()", arguments="", files=None):
    test = f"import asyncio, threading, lib\ndef test_target({arguments}):\n    {body}\n"
    project.write(files, lib=f"{OTHER}{lib}", test_a=DECOYS, test_z=test)


def set_up_traced(project):
    """Give a project the default files, and the history of one run."""
    copy_prepared(project, _set_up_and_run)


def _set_up_and_run(project):
    set_up(project)
    project.run()


def edit(project, old="111", new="222"):
    for path in project.root.rglob("*.*"):
        if path.suffix in (".py", ".json", ".txt") and old.encode() in path.read_bytes():
            text = path.read_text().replace(old, new)
            project.write({path.relative_to(project.root): text})


def footprints(project):
    with StoreFolder(project.store).reading() as store:
        return {short(key): value for key, value in store.footprints.footprints().items()}


def traced_last(project):
    """The tests that got a fresh footprint in the last run."""
    run = project.runs()[-1]
    fresh = [name for name, known in footprints(project).items() if known.traced_at == run.started]
    assert bool(fresh) <= (TRACED_FROM in run.settings)
    return sorted(fresh)
