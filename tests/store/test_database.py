import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import DamagedStoreError, StoreFolder
from pytest_dynamic_tcp.store.keys import storable
from pytest_dynamic_tcp.store.run import Run, Verdict
from tests.store.samples import alter, make_run, read, stored

SECONDS = st.floats(1e-7, 1e7)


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
def test_runs_come_back_as_they_went_in_and_only_once(tmp_path, originals):
    with StoreFolder(tmp_path).reading() as store:
        add(store, *originals, *originals)
        found = list(store.runs())
    assert len(found) == len(originals)
    for run, original in zip(found, originals, strict=True):
        for name in "id", "label", "tests", "verdicts", "changed":
            assert getattr(run, name) == getattr(original, name)
        assert list(run.executed) == list(original.executed)
        assert list(run.workers or ()) == list(original.workers or ())
        assert list(run.durations) == pytest.approx(original.durations, rel=0.001, nan_ok=True)


def add(store, *runs):
    for run in runs:
        store.add(run)


def ids(store):
    return [run.id for run in store.runs()]


def test_undated_runs_stand_first_in_order_of_arrival(store):
    for name, started in ("late", 9), ("z", None), ("early", 1), ("a", None):
        store.add(make_run(name, started=started))
    assert ids(store) == ["z", "a", "early", "late"]


def test_trimming_drops_small_green_runs_first_and_keeps_their_changed_files(store):
    small = [make_run(name, "p", changed=(f"{name}.py",)) for name in "ab"]
    add(store, make_run("old", "pppp"), *small, make_run("red", "f"), make_run("new", "p"))
    store.trim(3)
    changed = {run.id: run.changed for run in store.runs()}
    assert changed == {"old": (), "red": ("a.py", "b.py"), "new": ()}
    store.trim(1)
    assert [(run.id, run.changed) for run in store.runs()] == [("new", ())]


def test_trimming_keeps_a_small_red_run_longer_than_a_newer_green_one(store):
    kinds = {"red": "f", "green": "p", "whole": "pppp", "new": "p"}
    add(store, *(make_run(name, verdicts) for name, verdicts in kinds.items()))
    store.trim(3)
    assert ids(store) == ["red", "whole", "new"]


def test_forgetting_the_newest_run_also_clears_what_was_learned(store):
    add(store, make_run("old"), make_run("new", changed=("a.py",)))
    store.set_note(Note.LEARNED, b"state")
    store.forget(store.stored_runs()[1:])
    assert (ids(store), store.note(Note.LEARNED)) == (["old"], b"")


def test_discarding_the_failures_of_a_run_keeps_its_passes_and_other_runs(store):
    add(store, make_run("one", "pf"), make_run("two", "pf"))
    store.discard_failures("one")
    assert [list(run.verdicts) for run in store.runs()] == [[0, Verdict.NONE], [0, Verdict.FAIL]]
    assert [each.red for each in store.stored_runs()] == [False, True]


@pytest.mark.parametrize(
    "change", ["tests = x'00'", "size = 3", "details = '[]'", "changed = 7", "verdicts = ''"]
)
def test_a_tampered_run_is_damage_and_not_a_crash(tmp_path, change):
    folder = stored(tmp_path, make_run("one"))
    alter(tmp_path, f"UPDATE results SET {change}")
    with pytest.raises(DamagedStoreError, match=r"history\.sqlite3 is damaged: run number 1"):
        read(folder)


@pytest.mark.parametrize("text", [b"[" * 200_000, b"[]", b"\xff"], ids=["deep", "list", "binary"])
def test_a_note_that_is_no_json_object_counts_as_missing(store, text):
    store.set_note(Note.PENDING, text)
    assert store.json_note(Note.PENDING) == {}
