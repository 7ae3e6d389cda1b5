"""The groups that shared fixtures make, from real items that are never run."""

import pytest

from pytest_dynamic_tcp.plugin.constraints.fixture_sharing import Sharing


@pytest.fixture
def groups_of(inline):
    def groups_of(source, hidden=None):
        inline.makepyfile(test_m="import pytest\n" + source)
        sharing = Sharing()
        collection = inline.inline_run("--collect-only").getcall("pytest_collection_finish")
        for item in collection.session.items:
            sharing.add(item, (hidden or {}).get(item.name, ()))
        return sorted({(tuple(group.tests), group.ordered) for group in sharing.groups()})

    return groups_of


def fixture(name, scope, params=None, needs=""):
    return f"@pytest.fixture(scope={scope!r}, params={params})\ndef {name}({needs}): pass\n"


def using(*arguments):
    return "".join(f"def test_{n}({names}): pass\n" for n, names in enumerate(arguments))


@pytest.mark.parametrize(
    ("scope", "groups"), [("module", [((0, 1), True)]), ("session", []), ("function", [])]
)
def test_only_a_fixture_that_may_be_set_up_again_holds_its_users(groups_of, scope, groups):
    assert groups_of(fixture("db", scope) + using("db", "db")) == groups


def test_each_parameter_is_an_instance_of_its_own(groups_of):
    source = fixture("db", "session", [1, 2]) + using("db", "db")
    assert groups_of(source) == [((0, 1), False), ((2, 3), False)]


def test_a_fixture_ends_with_the_one_that_it_is_built_on(groups_of):
    source = fixture("db", "session", [1, 2]) + fixture("table", "module", needs="db")
    assert ((0, 1), True) in groups_of(source + using("table", "table"))


def test_a_function_fixture_passes_on_what_it_needs(groups_of):
    source = fixture("db", "module") + fixture("row", "function", needs="db")
    assert groups_of(source + using("db", "row")) == [((0, 1), True)]


def test_a_fixture_that_collection_cannot_see_counts_when_it_is_named(groups_of):
    source = fixture("db", "module") + using("request", "request")
    assert groups_of(source) == []
    assert groups_of(source, {"test_0": ["db"], "test_1": ["db"]}) == [((0, 1), True)]
