"""What one statement refers to and binds."""

import pytest

from pytest_dynamic_tcp.impact.syntax import (
    SUSPENDS,
    SyntaxSummary,
    compiles_cleanly,
    dotted_name,
    parse,
)
from pytest_dynamic_tcp.store.footprints.fingerprints import ANY_MODULE, Use


def summary(source):
    return SyntaxSummary(parse(source).body, {"alias": "package.module"})


@pytest.mark.parametrize(
    ("source", "use", "word", "is_found"),
    [
        ("f(x)", Use.VALUE, "x", True),
        ("f(x)", Use.VALUE, "f", False),
        ("isinstance(x, (A, B))", Use.VALUE, "A", False),
        ("f(key=1)", Use.KEYWORD, "key", True),
        ("getattr(alias, name)", Use.WHOLE, "module", True),
        ("alias.name()", Use.WHOLE, "module", False),
        ("alias.__dict__", Use.WHOLE, "module", True),
        ("import_module('a.b')", Use.MODULE, "a", True),
        ("import_module(name)", Use.MODULE, ANY_MODULE, True),
        ("sys.modules[name]", Use.WHOLE, ANY_MODULE, True),
        ("sys.modules[__name__]", Use.NAME, "globals", True),
        ("'data/rates.json'", Use.STRING, "rates.json", True),
        ("'a.b == 1'", Use.ATTRIBUTE, "b", True),
        ("'plain prose'", Use.STRING, "prose", False),
    ],
)
def test_a_reference_has_the_use_that_the_code_makes_of_it(source, use, word, is_found):
    assert ((use, word) in summary(source).references) == is_found


def test_a_class_pattern_refers_to_attributes_and_a_pattern_binds_its_names():
    cases = parse("match x:\n case P(size=[a, *b]) | {1: a, **c}: pass").body[0].cases
    found = SyntaxSummary(cases, {})
    assert ((Use.ATTRIBUTE, "size") in found.references, set(found.bound)) == (True, set("abc"))


@pytest.mark.parametrize(
    ("source", "bound"),
    [
        ("a = [b for b in c]", ["a"]),
        ("if a:\n    b = 1", []),
        ("class A: pass", ["A"]),
        ("global a", ["Global:a"]),
        ("yield", [SUSPENDS]),
    ],
)
def test_a_statement_binds_only_names_of_its_own_scope_and_outside_its_blocks(source, bound):
    assert summary(source).bound == bound


def test_a_dotted_name_passes_through_calls_and_subscripts():
    assert dotted_name(parse("a.b(1).c[2]").body[0].value) == ["a", "b", "c"]


@pytest.mark.parametrize("source", [b"break", b"x = 1\nx is 1"])
def test_some_source_parses_but_does_not_compile_cleanly(source):
    assert (parse(source) is not None, compiles_cleanly(source)) == (True, False)
