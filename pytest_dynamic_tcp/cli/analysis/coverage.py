"""`why PATH` and `why PATH::FUNCTION`: the tests that cover a source file or a function."""

from __future__ import annotations

from collections.abc import Iterator

from ...impact.code_map import CodeMap
from ...impact.propagation import Tests
from ...impact.search import FootprintSearch
from ...store.database import Store
from ...wording import counted


def covering_tests(store: Store, path: str, name: str) -> list[str] | None:
    """Return the tests that cover a file or, given its `name`, a function or class in that file.

    The result is None if the history knows no such file or name.
    """
    code = CodeMap(store.footprints)
    fingerprint = code.fingerprint(path)
    dotted = name.replace("::", ".")
    functions = [
        function
        for function in fingerprint.functions.values()
        if not name or f".{dotted}." in f".{function.qualified_name}."
    ]
    if path not in code.files or not functions:
        return None
    search = FootprintSearch.of(store.footprints.footprints())
    entries = {entry for function in functions for entry in function.entries()}
    found = search.find(Tests(entries))
    return sorted(search.keys[test] for test in found)


def about_coverage(subject: str, tests: list[str]) -> Iterator[str]:
    """Yield the lines that list the tests which cover `subject`, or say that none does."""
    if tests:
        verb = "covers" if len(tests) == 1 else "cover"
        yield f"{counted(len(tests), 'test')} {verb} {subject}:"
        yield from (f"  {key}" for key in tests)
    else:
        yield f"No test is known to run or read {subject}."
        yield "A change to it may still affect the tests that refer to it, or that import it."
