"""Footprints last: through partial runs, merges, other checkouts, many commits, and damage."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.plugin.footprints.shop import COLLECTED, OTHER, edit, footprints, set_up
from tests.project import Project


def test_a_change_waits_for_the_tests_that_have_not_run_since(project):
    set_up(project)
    project.run()
    edit(project)
    project.run("test_a.py")
    project.run("test_a.py")
    assert project.run().names[0] == "target"
    assert project.run().names == COLLECTED


def test_shards_that_are_merged_serve_a_checkout_at_another_path(project):
    set_up(project)
    project.run("test_a.py", "--tcp-dir=one")
    project.run("test_z.py", "--tcp-dir=two")
    project.command("merge", "--one-run", "one", "two")
    other = Project(project.root.parent / "other")
    set_up(other)
    shutil.copytree(project.store, other.store)
    edit(other)
    result = other.run("--tcp-readonly")
    assert result.names[0] == "target"
    assert "1 function changed; 1 test covers the change" in result.ours


def test_footprints_outlast_edits_that_were_never_traced(project):
    set_up(project)
    project.run()
    filler = "".join(f"def added{n}():\n    return {n}\n" for n in range(50))
    project.write(lib=f"{filler}def price():\n    net = 111\n    return net\n{OTHER}")
    assert project.run("--tcp-readonly").names[0] == "target"


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE outlines SET outline = x'00', names = 5",
        "UPDATE footprints SET entries = randomblob(4001)",
        "UPDATE footprints SET entries = x'ffffffff', traced_at = 'soon'",
        "UPDATE outlines SET path = '/dev/zero' WHERE path = 'test_a.py'",
        "UPDATE footprint_version SET functions = 'many'",
    ],
)
def test_damaged_footprints_cost_no_test_and_no_run(project, damage):
    set_up(project)
    project.run()
    with closing(sqlite3.connect(project.store / "history.sqlite3")) as db, db:
        db.execute(damage)
    edit(project)
    result = project.finish(project.start())
    assert (result.code, sorted(result.names)) == (0, COLLECTED)
    assert not any("--tcp-debug" in line for line in result.warnings)
    project.run()
    assert (len(project.runs()), len(footprints(project))) == (3, 5)


def test_a_damaged_fingerprint_costs_only_its_own_signal_and_only_for_a_run(project):
    set_up(project, body="lib.price(); import money; money.tax()")
    project.write(money="def tax():\n    return 333\n")
    project.run()
    with closing(sqlite3.connect(project.store / "history.sqlite3")) as db, db:
        db.execute("UPDATE outlines SET outline = x'00' WHERE path = 'money.py'")
    edit(project)
    edit(project, "333", "444")
    assert project.run(warns=1).names[0] == "target"
    project.run()
    edit(project, "444", "555")
    assert "1 function changed; 1 test covers the change" in project.run().ours
