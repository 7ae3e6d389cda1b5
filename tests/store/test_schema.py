"""The encoding of columns, and the stores that earlier releases have written."""

import shutil
import sqlite3
import zlib
from array import array
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.store import schema
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.run import Verdict
from tests.impact.ordering import set_up

SECONDS = st.floats(1e-7, 1e7)


@given(SECONDS)
def test_an_exported_duration_is_close_and_is_stored_the_same_again(seconds):
    kept = schema.as_stored([seconds])
    exported = float(schema.shortest_decimal(kept[0]))
    assert exported == pytest.approx(seconds, rel=0.001)
    assert schema.as_stored([exported]) == kept


@pytest.mark.parametrize("text", ["0.0", "0.1", "0.25", "1.5", "120.0", "0.003"])
def test_a_round_duration_is_exported_as_it_was(text):
    assert schema.shortest_decimal(schema.as_stored([float(text)])[0]) == text


def test_a_column_that_would_unpack_past_its_size_is_refused():
    with pytest.raises(ValueError, match="wrong length"):
        schema.unpack_column("i", schema.pack_integers(array("i", bytes(400_000))), 10)


def verdicts_in(project):
    return [verdict for run in project.runs() for _, verdict, _ in run.results()]


def test_a_store_of_format_1_opens_whole(project):
    shutil.copytree(Path(__file__).parent / "format_1", project.store)
    rows = project.exported()
    assert [(row["test"], row["verdict"]) for row in rows] == [
        ("test_a.py::test_x", "pass"),
        ("test_a.py::test_größe", "fail"),
        ("test_a.py::test_größe", "pass"),
        ("test_a.py::test_x", "fail"),
        ("test_a.py::test_x", "pass"),
        ("test_a.py::test_größe", "fail"),
    ]
    assert [row["duration"] for row in rows] == ["0.25", "", "1.5", "0.1", "0.5", ""]
    imported, recorded, killed = project.runs()
    assert (imported.label, imported.started) == ("7", None)
    assert (recorded.commit, recorded.changed, list(recorded.workers)) == (
        "c0ffee",
        ("app.py",),
        [1, 0, 1],
    )
    assert list(recorded.verdicts) == [Verdict.FAIL, Verdict.FLAKY, Verdict.NONE]
    assert killed.id == "3" * 32
    project.write(test_a="def test_x(): pass\ndef test_größe(): pass")
    assert project.run("--tcp-static=recent-failure").names == ["größe", "x"]


def test_a_store_of_format_1_is_left_alone_by_readers_and_gains_footprints_when_written(project):
    project.store.mkdir()
    file = Path(shutil.copy(Path(__file__).parent / "format_1/history.sqlite3", project.store))
    before, verdicts = file.read_bytes(), verdicts_in(project)
    project.write(test_a="def test_x(): pass\ndef test_größe(): pass")
    project.run("--tcp-readonly")
    assert file.read_bytes() == before
    project.run()
    assert verdicts_in(project)[:-2] == verdicts
    with StoreFolder(project.store).reading() as store:
        assert len(store.footprints.footprints()) == 2


@pytest.mark.parametrize("folder", ["format_2", "format_3", "format_4"])
def test_an_older_store_opens_whole_and_has_every_test_run_once(project, folder):
    shutil.copytree(Path(__file__).parent / folder, project.store)
    assert verdicts_in(project) == [Verdict.PASS] * 10
    set_up(project, "def price():\n    return 333\n")
    result = project.run("--tcp-affected")
    assert (len(result.names), len(project.runs())) == (5, 3)
    assert "as after an upgrade" in result.out
    set_up(project, "def price():\n    return 4444\n")
    assert project.run("--tcp-affected").names == ["target"]


@pytest.mark.parametrize("folder", ["format_4", "format_5"])
def test_a_store_with_fingerprints_opens_whole_and_they_order_the_tests(project, folder):
    shutil.copytree(Path(__file__).parent / folder, project.store)
    assert verdicts_in(project) == [Verdict.PASS] * 10
    set_up(project, "def price():\n    return 333\n")
    assert project.run().names[0] == "target"
    assert "since `lib.price` changed" in project.command("why", "test_z.py::test_target").stdout


def test_a_store_of_format_2_loses_the_words_of_the_source_and_keeps_its_footprints(project):
    def words_and_footprints():
        with closing(sqlite3.connect(project.store / "history.sqlite3")) as db:
            blobs = db.execute("SELECT names, outline FROM outlines").fetchall()
            footprints = db.execute("SELECT test, entries FROM footprints").fetchall()
        return b"".join(zlib.decompress(blob) for row in blobs for blob in row), blobs, footprints

    shutil.copytree(Path(__file__).parent / "format_2", project.store)
    old_text, old_blobs, footprints = words_and_footprints()
    with StoreFolder(project.store).writing():
        pass
    text, _, kept = words_and_footprints()
    assert (b"\nlib\n" in old_text, b"\nlib\n" in text, kept) == (True, False, footprints)
    file = (project.store / "history.sqlite3").read_bytes()
    assert not any(blob in file for row in old_blobs for blob in row)
