"""Any Python has an outline, and no outline holds a word that the source merely uses."""

import json
import random
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.source.changed_files import parse
from pytest_dynamic_tcp.source.outlining import outline_of
from tests.benchmarks.outline_all import STANDARD_LIBRARY, is_followed

ATOMS = ["x", "True", "None", "...", "1.5j", "b'b'", "'a.json'", "'\\ud800'", "0x" + "f" * 4000]
EXPRESSIONS = [
    *("f(@, *@, k=@)", "[@, f(@)]", "[f(@), f(@)]", "{1: @, 'k': @}", "{**@}", "(@)[@:@]"),
    *("(lambda a=@, *b: @)", "[@ for a in y if @]", "(@ if @ else @)", "(n := @)", "(@ < @)"),
    "f'{x!r:>{y}}'",
    *["t'{x!r} and {y:3}'"] * (sys.version_info >= (3, 14)),
]
PATTERNS = ["True", "None", "-1", "[a, *_]", "{'k': a, **rest}", "P(a, b=False) | [a]", "a.b as c"]
SIMPLE = ["@", "x = @", "x: @ = @", "x.y[@] += @", "a, *b = @", "del x", "return @", "global g"]
SIMPLE += ["from . import a as b, c", "import a.b", "assert @, @", "raise @ from @"]
COMPOUND = [
    *("if @:$\nelif @:$\nelse:$", "for a in @:$\nelse:$", "while @:$", "with @ as a, @:$"),
    *("try:$\nexcept @ as e:$\nfinally:$", "async def f(a, /, b=@, *, c):$", "class C(@, k=@):$"),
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
def test_generated_syntax_is_outlined_changed_and_aligned(seed):
    source = random.Random(seed)
    text = "\n".join(statement(source, 3) for _ in range(5)).encode()
    assert parse(text) is not None
    assert is_followed(text)


def test_a_sample_of_the_standard_library_is_outlined_changed_and_aligned():
    files = random.Random(0).sample(sorted(STANDARD_LIBRARY.glob("*.py")), 15)
    assert [file for file in files if not is_followed(file.read_bytes())] == []


@pytest.mark.parametrize("line", ["K = '%s'", "K = {'%s': 1}", "def f(): g('%s.json')", "f(x.%s)"])
def test_an_outline_holds_no_word_that_is_merely_used(line):
    outline = outline_of((line % "open_sesame").encode())
    assert "open_sesame" not in json.dumps(outline.to_rows()) + outline.index().decode()
