"""Outlines, and how footprints are carried from one version of a function to the next."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.history.folder import StoreFolder
from pytest_dynamic_tcp.history.footprints.outlines import HEADER, LAST_ROUTE, Outline
from pytest_dynamic_tcp.source import footprints
from pytest_dynamic_tcp.source.code_map import CodeMap
from pytest_dynamic_tcp.source.differences import Alignment
from pytest_dynamic_tcp.source.outlining import outline_of

bodies = st.lists(st.integers(0, 30), min_size=1, max_size=12, unique=True)


def function(*lines):
    source = "def f(x):\n" + "".join(f"    {line}\n" for line in lines)
    return outline_of(source.encode()).functions["f"]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (["x[1:]"], ["x[:1]"]),
        (["g(1)"], ["g(True)"]),
        (["g('x')"], ["g(x)"]),
        (["g(x, y)"], ["g((x, y))"]),
        (["a()", "b()"], ["b()", "a()"]),
        (["if x:", "    a()", "    b()"], ["if x:", "    a()", "b()"]),
        (["if x:", "    a()", "    b()"], ["if x:", "    a()", "else:", "    b()"]),
    ],
    ids=str,
)
def test_whatever_means_something_else_is_an_edit(one, other):
    assert Alignment(function(*one), function(*other)).edits


@given(bodies, bodies, st.integers(0, 1 << 13))
def test_a_test_reaches_an_edit_or_keeps_the_very_statements_that_it_ran(old, new, bits):
    before, after = (function(*(f"g({n})" for n in body)) for body in (old, new))
    route = (bits | HEADER) & (1 << len(before.digests)) - 1
    alignment = Alignment(before, after)
    assert bool(alignment.edits) == (old != new)
    if not any(alignment.reaching(edit) & route for edit in alignment.edits):
        ran = [n for place, n in enumerate(old, 1) if route >> place & 1]
        assert [n for place, n in enumerate(new, 1) if alignment.carried(route) >> place & 1] == ran


def test_a_statement_added_to_a_branch_concerns_only_the_tests_of_that_branch():
    old = function("if x:", "    a()", "b()")
    alignment = Alignment(old, function("if x:", "    a()", "    added()", "b()"))
    assert [alignment.reaching(edit) for edit in alignment.edits] == [0b0100]


def test_an_outline_comes_back_whole_from_json():
    outline = outline_of(Path(footprints.__file__).read_bytes())
    again = Outline.from_rows(json.loads(json.dumps(outline.to_rows())))
    assert list(map(vars, again.functions.values())) == list(map(vars, outline.functions.values()))


def test_past_the_limits_functions_stand_in_for_lines_and_files_for_functions(
    tmp_path, monkeypatch
):
    (tmp_path / "m.py").write_text("".join(f"def f{n}(): pass\n" for n in range(20)))
    monkeypatch.setattr(footprints, "MOST_ENTRIES", 10)
    held = footprints.Traces(suite_size=1)
    held.add("wide", [("m.py", (line,)) for line in range(1, 21)], alters_shared=False)
    held.add("narrow", [("m.py", (line,)) for line in range(1, 4)], alters_shared=False)
    with StoreFolder(tmp_path).reading() as store:
        code = CodeMap(store.footprints)
        found = held.footprints(code, tmp_path, looked_at=4e9, traced_at=4e9)
    assert {key: len(found[key].entries) // 4 for key in found} == {"wide": 1, "narrow": 3}

    busy = code.outline("m.py").functions["f9"]
    entries = {code.entry("m.py", busy, route) for route in range(2, 2 * LAST_ROUTE)}
    assert len(entries) == LAST_ROUTE
    assert max(entries) in busy.entries(1 << 40)
