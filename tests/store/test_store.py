import math
import os
import shutil
import sqlite3
import sys
import zlib
from array import array
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.store import schema
from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import DamagedStoreError, StoreFolder
from pytest_dynamic_tcp.store.journal import Journal, JournalHeader, read_journal
from pytest_dynamic_tcp.store.keys import storable
from pytest_dynamic_tcp.store.merging import merge
from pytest_dynamic_tcp.store.run import Run, Verdict
from tests.plugin.footprints.shop import set_up

SECONDS = st.floats(1e-7, 1e7)


def make_run(name, verdicts="pp", started=None, tests=None, **more):
    tests = tests or [f"t{number}" for number in range(len(verdicts))]
    return Run(
        name,
        name,
        tests,
        bytes("pf".index(v) for v in verdicts),
        [0.5] * len(tests),
        started,
        **more,
    )


def stored(path, *runs):
    folder = StoreFolder(path)
    with folder.writing() as store:
        for run in runs:
            store.add(run)
    return folder


def read(folder):
    with folder.reading() as store:
        return list(store.runs())


@st.composite
def runs(draw):
    rows = draw(
        st.lists(
            st.tuples(
                st.text().map(storable), st.sampled_from(Verdict), SECONDS | st.just(math.nan)
            )
        )
    )
    order = draw(
        st.none() | st.permutations(range(len(rows))).map(lambda order: order[len(order) // 4 :])
    )
    return Run(
        id=draw(st.uuids()).hex,
        label=draw(st.text()),
        tests=[row[0] for row in rows],
        verdicts=bytes(row[1] for row in rows),
        durations=[row[2] for row in rows],
        changed=tuple(draw(st.lists(st.text(), max_size=3))),
        order=order,
        workers=order and [row % 3 for row in order],
    )


@given(st.lists(runs(), max_size=4, unique_by=lambda run: run.id))
def test_runs_come_back_as_they_went_in_and_only_once(tmp_path_factory, originals):
    found = read(stored(tmp_path_factory.mktemp("store"), *originals, *originals))
    assert len(found) == len(originals)
    for run, original in zip(found, originals, strict=True):
        for name in "id", "label", "tests", "verdicts", "changed":
            assert getattr(run, name) == getattr(original, name)
        assert list(run.executed) == list(original.executed)
        assert list(run.workers or ()) == list(original.workers or ())
        assert list(run.durations) == pytest.approx(original.durations, rel=0.001, nan_ok=True)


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
        schema.unpack_integers(schema.pack_integers(array("i", bytes(400_000))), 10)


def test_undated_runs_stand_first_in_order_of_arrival(tmp_path):
    folder = stored(
        tmp_path,
        make_run("late", started=9),
        make_run("z"),
        make_run("early", started=1),
        make_run("a"),
    )
    assert [run.id for run in read(folder)] == ["z", "a", "early", "late"]


def test_trimming_drops_small_green_runs_first_and_keeps_their_changed_files(tmp_path):
    small = make_run("small", "p", changed=("a.py",))
    folder = stored(
        tmp_path, make_run("old", "pppp"), small, make_run("red", "f"), make_run("new", "p")
    )
    with folder.writing() as store:
        store.trim(3)
    assert [(run.id, run.changed) for run in read(folder)] == [
        ("old", ()),
        ("red", ("a.py",)),
        ("new", ()),
    ]
    with folder.writing() as store:
        store.trim(1)
    assert [run.id for run in read(folder)] == ["new"]


def test_a_failed_transaction_stores_nothing(tmp_path):
    def add_then_fail():
        with StoreFolder(tmp_path).writing() as store:
            store.add(make_run("one"))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        add_then_fail()
    assert read(StoreFolder(tmp_path)) == []


@pytest.mark.parametrize(
    "change", ["tests = x'00'", "size = 3", "details = '[]'", "changed = 7", "verdicts = ''"]
)
def test_a_tampered_run_is_damage_and_not_a_crash(tmp_path, change):
    folder = stored(tmp_path, make_run("one"))
    with closing(sqlite3.connect(folder.file)) as db, db:
        db.execute(f"UPDATE results SET {change}")
    with pytest.raises(DamagedStoreError, match=r"history\.sqlite3 is damaged: run number 1"):
        read(folder)


def test_a_journal_cut_at_any_byte_keeps_its_whole_records(tmp_path):
    path = tmp_path / "run.journal"
    journal = Journal(path, JournalHeader("id", ["a", "b", "c"]))
    expected = {path.stat().st_size: {}}
    journal.start(2, -1)
    expected[path.stat().st_size] = {"c": "in flight"}
    journal.finish(2, Verdict.PASS, 0.25)
    expected[path.stat().st_size] = {"c": Verdict.PASS}
    journal.start(0, -1)
    expected[path.stat().st_size] = {"c": Verdict.PASS, "a": "in flight"}
    journal.end()
    expected[path.stat().st_size] = {"c": Verdict.PASS}
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        run = read_journal(path)
        verdicts = {test: verdict for test, verdict, _ in run.results()} if run else {}
        if run:
            verdicts |= {run.tests[test]: "in flight" for test in run.settings.get("died_in", ())}
        assert verdicts == expected.get(
            max((size for size in expected if size <= length), default=0), {}
        )


def test_a_journal_with_an_infinite_number_is_refused_like_other_rubbish(tmp_path):
    path = tmp_path / "run.journal"
    Journal(path, JournalHeader("id", ["a"])).end()
    path.write_text(path.read_text().splitlines()[0] + '\n["start",0,1e999]\n')
    with pytest.raises(ValueError, match="not a journal"):
        read_journal(path)


def test_a_note_that_is_nested_too_deeply_counts_as_missing(tmp_path):
    with StoreFolder(tmp_path).writing() as store:
        store.set_note(Note.PENDING, b"[" * 200_000)
        assert store.json_note(Note.PENDING) == {}


def test_shards_are_joined_once_and_never_come_back_alone(tmp_path):
    old = make_run("old", started=1)
    shards = [
        stored(tmp_path / "a", old, make_run("a", "pf", 2, ["x", "both"], changed=("f.py",))),
        stored(tmp_path / "b", old, make_run("b", "pp", 3, ["y", "both"], changed=("f.py",))),
        stored(tmp_path / "idle", old),
    ]
    target = StoreFolder(tmp_path / "target")
    for one_run in True, True, False:
        with target.writing() as store:
            merge(store, shards, one_run=one_run)
    first, joined = read(target)
    assert first.id == "old"
    assert {test: verdict.name for test, verdict, _ in joined.results()} == {
        "x": "PASS",
        "y": "PASS",
        "both": "FAIL",
    }
    assert joined.changed == ("f.py",)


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
    before, rows = file.read_bytes(), project.exported()
    project.write(test_a="def test_x(): pass\ndef test_größe(): pass")
    project.run("--tcp-readonly")
    assert file.read_bytes() == before
    project.run()
    assert project.exported()[:-2] == rows
    with StoreFolder(project.store).reading() as store:
        assert len(store.footprints.footprints()) == 2


@pytest.mark.parametrize("folder", ["format_2", "format_3", "format_4"])
def test_an_older_store_opens_whole_and_has_every_test_run_once(project, folder):
    shutil.copytree(Path(__file__).parent / folder, project.store)
    assert [row["verdict"] for row in project.exported()] == ["pass"] * 10
    set_up(project, "def price():\n    return 333\n")
    result = project.run("--tcp-affected")
    assert (len(result.names), len(project.runs())) == (5, 3)
    assert "as after an upgrade" in result.out
    set_up(project, "def price():\n    return 4444\n")
    assert project.run("--tcp-affected").names == ["target"]


@pytest.mark.parametrize("folder", ["format_4", "format_5"])
def test_a_store_with_fingerprints_opens_whole_and_they_order_the_tests(project, folder):
    shutil.copytree(Path(__file__).parent / folder, project.store)
    assert [row["verdict"] for row in project.exported()] == ["pass"] * 10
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


NOT_ON_WINDOWS = [] if sys.platform == "win32" else ["a?mode=ro", "\udcff"]


@pytest.mark.parametrize("name", ["a b", "100%25", "#1", "größe", *NOT_ON_WINDOWS], ids=ascii)
def test_a_store_stays_in_its_folder_whatever_that_is_called(tmp_path, name):
    folder = stored(tmp_path / name, make_run("one"))
    assert [run.id for run in read(folder)] == ["one"]
    assert os.listdir(tmp_path) == [name]


def test_trimming_keeps_a_small_red_run_longer_than_a_newer_green_one(tmp_path):
    kinds = {"red": "f", "green": "p", "whole": "pppp", "new": "p"}
    folder = stored(tmp_path, *(make_run(name, verdicts) for name, verdicts in kinds.items()))
    with folder.writing() as store:
        store.trim(3)
    assert [run.id for run in read(folder)] == ["red", "whole", "new"]
