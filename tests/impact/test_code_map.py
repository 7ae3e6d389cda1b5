"""Damaged fingerprints and footprints cost no test and no run."""

import sqlite3
from contextlib import closing

import pytest

from tests.impact.ordering import COLLECTED, edit, footprints, set_up, set_up_traced
from tests.impact.traced import invalidated


@pytest.mark.parametrize(
    ("damage", "warnings"),
    [
        ("UPDATE outlines SET outline = x'00', names = 5", 1),
        ("UPDATE footprints SET entries = randomblob(4001)", 0),
        ("UPDATE footprints SET entries = x'ffffffff', traced_at = 'soon'", 0),
        ("UPDATE outlines SET path = '/dev/zero' WHERE path = 'test_a.py'", 0),
        ("UPDATE footprint_version SET functions = 'many'", 0),
    ],
)
def test_damaged_footprints_cost_no_test_and_no_run(project, damage, warnings):
    set_up_traced(project)
    with closing(sqlite3.connect(project.store / "history.sqlite3")) as db, db:
        db.execute(damage)
    edit(project)
    result = project.run(warns=warnings)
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
    assert invalidated(project) == ["target"]
