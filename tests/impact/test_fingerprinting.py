"""Any Python has a fingerprint, which differs whenever its syntax tree does."""

import ast
import json
import random
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.fingerprint_all import STANDARD_LIBRARY, is_followed, shows_difference
from pytest_dynamic_tcp.impact import fingerprinting
from pytest_dynamic_tcp.impact.fingerprinting import fingerprint_of
from pytest_dynamic_tcp.impact.syntax import parse
from pytest_dynamic_tcp.store.footprints.fingerprints import Fingerprint

ATOMS = ["x", "True", "None", "...", "1.5j", "b'b'", "'a.json'", "'\\ud800'", "0x" + "f" * 4000]
EXPRESSIONS = [
    *("f(@, *@, k=@)", "[@, f(@)]", "[f(@), f(@)]", "{1: @, 'k': @}", "{**@}", "(@)[@:@]"),
    *("(lambda a=@, *b: @)", "[@ for a in y if @]", "(@ if @ else @)", "(n := @)", "(@ < @)"),
    "f'{x!r:>{y}}'",
    *["t'{x!r} and {y:3}'"] * (sys.version_info >= (3, 14)),
]
PATTERNS = ["True", "None", "-1", "[a, *_]", "{'k': a, **rest}", "P(a, b=False) | [a]", "a.b as c"]
SIMPLE = [
    "@",
    "x = @",
    "x: @ = @",
    "x.y[@] += @",
    "a, *b = @",
    "del x",
    "return @",
    "global g",
    "pass",
]
SIMPLE += ["from . import a as b, c", "import a.b", "assert @, @", "raise @ from @"]
COMPOUND = [
    *("if @:$\nelif @:$\nelse:$", "for a in @:$\nelse:$", "while @:$", "with @ as a, @:$"),
    *("try:$\nexcept @ as e:$\nfinally:$", "async def f(a, /, b=@, *, c):$", "class C(@, k=@):$"),
    *("def f(a: @) -> @:$", "if @:$", "class D:$"),
]
if sys.version_info >= (3, 12):
    SIMPLE += ["type T[A: @] = @"]
    COMPOUND += ["def f[A, *B, **C]():$", "try:$\nexcept* @:$"]


def expression(source, depth):
    shape = source.choice(EXPRESSIONS if depth and source.random() < 0.5 else ATOMS)
    first, *rest = shape.split("@")
    return first + "".join(expression(source, depth - 1) + text for text in rest)


def statement(source, depth):
    def body():
        lines = "\n".join(statement(source, depth - 1) for _ in range(source.randint(1, 2)))
        return f"\n{lines}".replace("\n", "\n    ")

    if depth and source.random() < 0.2:
        return "match x:" + f"\ncase {source.choice(PATTERNS)}:{body()}".replace("\n", "\n    ")
    shape = source.choice(COMPOUND if depth and source.random() < 0.6 else SIMPLE)
    parts = {"@": lambda: expression(source, 2), "$": body}
    return "".join(parts[sign]() if sign in parts else sign for sign in shape)


@given(st.integers())
def test_generated_syntax_is_fingerprinted_changed_and_aligned(seed):
    source = random.Random(seed)
    text = "\n".join(statement(source, 3) for _ in range(5)).encode()
    assert parse(text) is not None
    assert is_followed(text)


def test_a_sample_of_the_standard_library_is_fingerprinted_changed_and_aligned():
    files = random.Random(0).sample(sorted(STANDARD_LIBRARY.glob("*.py")), 8)
    assert [file for file in files if not is_followed(file.read_bytes())] == []


def mutate(tree, source):
    """Edit a tree in one place: move, drop, copy or replace a statement, or alter one field."""
    nodes = list(ast.walk(tree))
    blocks = [x for node in nodes for _, x in ast.iter_fields(node) if x and isinstance(x, list)]
    blocks = [block for block in blocks if isinstance(block[0], ast.stmt)]
    one, other = source.choice(blocks), source.choice(blocks)
    place = source.randrange(len(one))
    kind = source.randrange(5)
    if kind == 0 and other not in [x for n in ast.walk(one[place]) for x in vars(n).values()]:
        other.insert(source.randint(0, len(other)), one.pop(place))
    elif kind == 1:
        one.insert(source.randint(0, len(one) - 1), one.pop(place))
    elif kind == 2:
        one[place : place + source.randint(0, 1)] = ast.parse(statement(source, 0)).body
    else:
        node = source.choice([node for node in nodes if node._fields])
        name = source.choice(node._fields)
        value = getattr(node, name, None)
        if isinstance(value, str):
            setattr(node, name, value + "z")
        elif isinstance(value, ast.expr):
            setattr(node, name, ast.Name("other"))
        elif isinstance(value, list) and value:
            value.pop() if kind == 3 else value.reverse()


@settings(max_examples=250)
@given(st.integers())
def test_modules_whose_syntax_trees_differ_never_compare_as_unchanged(seed):
    source = random.Random(seed)
    tree = ast.parse("\n".join(statement(source, 2) for _ in range(3)).replace("f" * 4000, "f"))
    before = ast.unparse(tree).encode()
    mutate(tree, source)
    try:
        after = ast.unparse(tree).encode()
        differs = ast.dump(ast.parse(before)) != ast.dump(ast.parse(after))
    except (SyntaxError, ValueError, IndexError, AssertionError, AttributeError):
        return  # The edit has made something that is not Python.
    old, new = fingerprint_of(before, "m.py"), fingerprint_of(after, "m.py")
    assert (old.tree != new.tree, shows_difference(old, new)) == (differs, differs)


def test_a_fingerprint_comes_back_whole_from_json():
    fingerprint = fingerprint_of(Path(fingerprinting.__file__).read_bytes(), "a/m.py")
    again = Fingerprint.from_json(json.loads(json.dumps(fingerprint.to_json())))
    assert (again.to_json(), again.index()) == (fingerprint.to_json(), fingerprint.index())


@pytest.mark.parametrize("line", ["K = '%s'", "K = {'%s': 1}", "def f(): g('%s.json')", "f(x.%s)"])
def test_a_fingerprint_holds_no_word_that_is_merely_used(line):
    fingerprint = fingerprint_of((line % "open_sesame").encode(), "m.py")
    assert "open_sesame" not in json.dumps(fingerprint.to_json()) + fingerprint.index().decode()
