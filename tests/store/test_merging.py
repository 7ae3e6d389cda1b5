from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.merging import is_newer, merge
from pytest_dynamic_tcp.store.notes.dependence import FixtureFacts
from tests.store.samples import make_run, read, stored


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


def test_a_source_brings_its_facts_about_fixtures(tmp_path, store):
    source = StoreFolder(tmp_path)
    with source.writing() as theirs:
        theirs.add_fixture_facts(FixtureFacts({"db": 2.0}, {}))
    store.add_fixture_facts(FixtureFacts({"db": 1.0, "app": 3.0}, {}))
    merge(store, [source], one_run=False)
    assert store.fixture_facts().seconds == {"db": 2.0, "app": 3.0}


def test_the_store_with_the_latest_run_is_the_newer_one(tmp_path, store):
    store.add(make_run("late", started=2))
    with stored(tmp_path, make_run("early", started=1)).reading() as other:
        assert (is_newer(store, other), is_newer(other, store)) == (True, False)
