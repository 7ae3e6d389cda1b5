"""The list of private names is true and complete."""

import ast
from pathlib import Path

import pytest

from pytest_dynamic_tcp.plugin import private

NOT_PYTESTS = {"_getframe", "_option_string_actions", "_getparser"}
"""Names of Python's own, and one that only pytest 8 has."""
PUBLIC_IN_PYTHON = {"_asdict", "_exit", "_field_defaults", "_fields", "_make", "_replace"}


def private_attributes(file):
    """The attributes with a leading underscore that a file reads from other objects than `self`."""
    return {
        node.attr
        for node in ast.walk(ast.parse(Path(file).read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls")
    } - PUBLIC_IN_PYTHON


LISTED = {
    name
    for table in (private.PYTEST_NAMES, private.XDIST_NAMES)
    for names in table.values()
    for name in names
}


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="the names are those of pytest 9")
def test_the_installed_versions_have_every_listed_name():
    assert private.missing_name(private.PYTEST_NAMES | private.XDIST_NAMES) is None


def test_a_missing_name_or_module_is_named():
    assert private.missing_name({"_pytest.main": ["Session", "_gone"]}) == "_gone in _pytest.main"
    assert private.missing_name({"_pytest.gone": ["Session"]}) == "_pytest.gone"


def test_every_private_attribute_in_use_is_listed():
    assert private_attributes(private.__file__) - LISTED - NOT_PYTESTS == set()


def test_no_other_module_uses_a_listed_private_attribute():
    others = set(Path(private.__file__).parent.rglob("*.py")) - {Path(private.__file__)}
    assert [file.name for file in others if private_attributes(file) & LISTED] == []
