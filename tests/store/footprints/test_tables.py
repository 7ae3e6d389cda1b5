import pytest

from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.footprints.fingerprints import Fingerprint
from pytest_dynamic_tcp.store.footprints.tables import (
    DamagedFootprintsError,
    FileState,
    Footprint,
    pack_entries,
    unpack_entries,
)
from tests.store.samples import alter

FOOTPRINT = Footprint(pack_entries([1]), 5.0, False)


def test_entries_are_stored_sorted_and_little_endian():
    packed = pack_entries([258, 1])
    assert (packed.hex(), list(unpack_entries(packed))) == ("0100000002010000", [1, 258])


def test_invalidated_footprints_stay_but_no_longer_count_as_traced(store):
    tables = store.footprints
    tables.set_footprints({"a": FOOTPRINT, "b": FOOTPRINT})
    assert tables.traced_tests() == {"a", "b"}
    tables.invalidate_footprints()
    assert tables.traced_tests() == set()
    assert tables.footprints("b", "b") == {"b": FOOTPRINT._replace(traced_at=0)}


def test_a_damaged_row_costs_no_other(tmp_path):
    with StoreFolder(tmp_path).writing() as store:
        store.footprints.set_footprints(
            {"good": FOOTPRINT, "bad": FOOTPRINT._replace(entries=b"x")}
        )
        for path in "good.py", "bad.py":
            store.footprints.set_fingerprint(path, FileState("", ""), Fingerprint(tree=path))
    alter(tmp_path, "UPDATE outlines SET outline = x'00' WHERE path = 'bad.py'")
    with StoreFolder(tmp_path).reading() as store:
        tables = store.footprints
        assert (tables.footprints(), tables.traced_tests()) == ({"good": FOOTPRINT}, {"good"})
        assert tables.fingerprint("good.py").tree == "good.py"
        with pytest.raises(DamagedFootprintsError):
            tables.fingerprint("bad.py")
