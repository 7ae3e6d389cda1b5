import json

import pytest

from pytest_dynamic_tcp.store.notes.impact import (
    CollectedFile,
    CollectedFolder,
    Imports,
    Invalidation,
    Inventory,
    Loader,
    pending_from_note,
    pending_to_note,
)

INVENTORY = Inventory(
    {
        "t/a.py": CollectedFile(["t/a.py::x"], is_linked=True),
        "t/b.py": CollectedFile(["t/b.py::y"]),
    },
    {"t": CollectedFolder("digest", ["t/b.py", "t/a.py"])},
    ["options"],
    [],
)


def as_json(note):
    return json.loads(json.dumps(note))


def test_an_inventory_comes_back_and_lists_a_folder_in_collected_order():
    found = Inventory.from_note(as_json(INVENTORY.to_note()))
    assert found == INVENTORY
    assert found.keys_below("t") == ["t/b.py::y", "t/a.py::x"]


@pytest.mark.parametrize("path", ["", "/t", "t/../.."])
def test_a_stored_folder_that_is_not_below_rootdir_is_dropped(path):
    forged = INVENTORY._replace(folders={path: CollectedFolder("digest", [])})
    assert Inventory.from_note(forged.to_note()) == INVENTORY._replace(folders={})


def test_an_inventory_in_which_a_folder_holds_itself_counts_as_empty():
    forged = INVENTORY._replace(folders={"t": CollectedFolder("digest", ["t"])})
    assert Inventory.from_note(forged.to_note()) == Inventory()


def test_an_outdated_file_takes_its_folder_with_it():
    outdated = INVENTORY.with_outdated(["t/a.py"])
    assert [file.is_current for file in outdated.files.values()] == [False, True]
    assert outdated.folders == {}


def test_a_newer_collection_keeps_links_and_withdraws_options_that_filtered():
    updated = INVENTORY.updated(Inventory({"t/a.py": CollectedFile([])}, filtered=["options"]))
    assert (updated.files["t/a.py"], updated.unfiltered) == (CollectedFile([], is_linked=True), [])


def test_imports_come_back_with_the_highest_loader_of_each_module():
    imports = Imports({"a.py": [1, 2]})
    for loader in Loader.DYNAMIC, Loader.STATEMENT:
        imports.add_loader("b.py", loader)
    found = Imports.from_note(as_json(imports.to_note()))
    assert (found, found.untraced()) == (
        Imports({"a.py": [1, 2]}, {"b.py": Loader.DYNAMIC}),
        {"b.py"},
    )


def test_pending_tests_come_back_without_implausible_weights():
    pending = {"a": Invalidation("x", True, 0.5), "b": Invalidation("y", False, 1e9, True)}
    found = pending_from_note(as_json(pending_to_note(pending)))
    assert found == pending | {"b": Invalidation("y", False, 0.0, True)}


def test_a_lost_note_is_told_from_an_empty_one():
    assert (pending_from_note({}), pending_from_note(pending_to_note({}))) == (None, {})
    assert (Imports.from_note({}), Imports.from_note(Imports().to_note())) == (None, Imports())
