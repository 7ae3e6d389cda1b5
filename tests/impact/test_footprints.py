"""From visits to entries."""

from pytest_dynamic_tcp.impact import footprints
from pytest_dynamic_tcp.impact.code_map import CodeMap
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.footprints.fingerprints import LAST_ROUTE, SUBPROCESS


def test_past_the_limits_functions_stand_in_for_lines_and_files_for_functions(
    tmp_path, monkeypatch
):
    (tmp_path / "m.py").write_text("".join(f"def f{n}(): pass\n" for n in range(20)))
    monkeypatch.setattr(footprints, "MOST_ENTRIES", 10)
    traces = footprints.Traces(suite_size=1)
    traces.add("wide", [("m.py", (line,)) for line in range(1, 21)])
    traces.add("narrow", [("m.py", (line,)) for line in range(1, 4)])
    with StoreFolder(tmp_path).reading() as store:
        code = CodeMap(store.footprints)
        found = dict(traces.entries(footprints.Numbering(code, tmp_path)))
    assert {key: len(entries) for key, entries in found.items()} == {"wide": 2, "narrow": 3}
    assert SUBPROCESS in code.files

    busy = code.fingerprint("m.py").functions["f9"]
    entries = {code.entry("m.py", busy, route) for route in range(2, 2 * LAST_ROUTE)}
    assert len(entries) == LAST_ROUTE
    assert max(entries) in busy.entries(1 << 40)
