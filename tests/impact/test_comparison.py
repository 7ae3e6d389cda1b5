"""How two versions of a function differ, and how footprints are carried from one to the next."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.impact.comparison import Alignment
from pytest_dynamic_tcp.impact.fingerprinting import fingerprint_of
from pytest_dynamic_tcp.store.footprints.fingerprints import HEADER

bodies = st.lists(st.integers(0, 30), min_size=1, max_size=12, unique=True)


def function(*lines):
    source = "def f(x):\n" + "".join(f"    {line}\n" for line in lines)
    return fingerprint_of(source.encode(), "m.py").functions["f"]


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
    if not any(edit.reached & route for edit in alignment.edits):
        ran = [n for place, n in enumerate(old, 1) if route >> place & 1]
        assert [n for place, n in enumerate(new, 1) if alignment.carried(route) >> place & 1] == ran


@pytest.mark.parametrize(
    ("branch", "reached"),
    [
        (["a()", "added()"], 0b0100),
        (["added()", "a()"], 0b0100),
        (["a()", "unused = 1"], 0b0100),
        (["a()", "b = 1"], 0b1100),
        (["a()", "yield"], 0b0101),
    ],
    ids=str,
)
def test_an_edit_in_a_branch_concerns_others_only_through_locals_and_yield(branch, reached):
    new = function("if x:", *(f"    {line}" for line in branch), "b()")
    edits = Alignment(function("if x:", "    a()", "b()"), new).edits
    assert sum(edit.reached for edit in edits) == reached


def test_an_edit_among_statements_that_no_tracer_sees_counts_for_the_statement_around_them():
    edits = Alignment(function("if x:", "    pass"), function("if x:", "    a()")).edits
    assert [edit.reached for edit in edits] == [0b110]
