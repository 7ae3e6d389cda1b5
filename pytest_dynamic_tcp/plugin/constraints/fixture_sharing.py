"""Finding the tests that share a fixture.

This simulates pytest's fixture cache through the collected order, and runs no fixture.
"""

from __future__ import annotations

import inspect
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pytest

from ...schedule.blocks import Group
from .. import private
from ..private import FixtureDef, Node

_NODE_OF_SCOPE = {"class": pytest.Class, "module": pytest.Module}
_PACKAGE_SETUP = rb"\b(setup_module|teardown_module|setUpModule|tearDownModule)\b"
_MOST_SKIPPED_PARAMETERS = 20
"""A returning parameter is looked for among this many earlier ones, which keeps the time linear."""


@dataclass(eq=False)
class _Instance:
    """One setup of a fixture, and the tests that it serves.

    The `definition` is None if the setup is the code of a collector, which serves all its tests.
    """

    definition: FixtureDef | None
    node: Node
    """The node whose teardown ends the instance at the latest."""
    ordered: bool
    entered_at: int
    """The test with which the instance's node was entered."""
    since: int
    """From this test on, no other instance of the fixture, or of one of its `parts`, is in use."""
    until: int | None = None
    """The first test after the instance's end, or None while it is alive."""
    scope: str | None = None
    parameter: object = None
    depends_on_first_user: bool = False
    """Whether the instance's lifetime depends on which of its users comes first."""
    users: list[int] = field(default_factory=list)
    parts: list[_Instance] = field(default_factory=list)
    """The instances that this one is built on."""
    dependents: list[_Instance] = field(default_factory=list)
    """The instances that are built on this one."""

    def is_like(self, other: _Instance) -> bool:
        """Return whether pytest's cache would serve one instance in the place of the other."""
        in_same_visit = (self.node, self.entered_at) == (other.node, other.entered_at)
        is_built_alike = in_same_visit and self.parts == other.parts
        return is_built_alike and private.same_parameter(self.parameter, other.parameter)

    def end(self, test: int) -> None:
        """Note that this instance, and all that are built on it, end before a test."""
        if self.until is None:
            self.until = test
            for dependent in self.dependents:
                dependent.end(test)


class _Visit(NamedTuple):
    """One stay in a node, from its setup to its teardown."""

    first_test: int
    instances: list[_Instance]
    """The instances that end when the node is left."""


class Sharing:
    """Follows pytest's fixture cache through the collected order, one item at a time.

    It holds an `_Instance` for each setup that plain pytest would make of a fixture that outlives
    a test. An instance ends when its node is left, when its parameter changes, or when a fixture
    that it is built on ends. If the users of each instance stay together, no fixture is set up more
    often than in plain pytest. For a module fixture `db` with the parameters 1 and 2:

        test_a[1]  test_b[1]  test_a[2]  test_b[2]
        |---- db, 1 -------|  |---- db, 2 -------|    two instances, so two groups
    """

    def __init__(self) -> None:
        self._instances: list[_Instance] = []
        self._of: dict[FixtureDef, list[_Instance]] = defaultdict(list)
        self._higher_scoped: dict[FixtureDef, bool] = {}
        """For each fixture, whether it can outlive a test."""
        self._active: dict[Node, _Visit] = {}
        """The nodes around the current item."""

        # The current item:
        self._test = -1
        self._item: Any = None
        self._parameters: dict[str, object] = {}

    def add(self, item: pytest.Item, hidden: Iterable[str]) -> None:
        """Add the next item in collected order. `hidden` are fixtures that only a run shows."""
        self._test += 1
        # An item is itself an active node if it has used a class fixture outside any class.
        if self._item is None or item.parent is not self._item.parent or self._item in self._active:
            self._move_to(item)
        self._item = item
        self._parameters = item.callspec.params if hasattr(item, "callspec") else {}
        definitions = private.fixture_definitions(item)
        for name in getattr(item, "fixturenames", ()):
            is_shared = any(map(self._is_higher_scoped, definitions.get(name, ())))
            if is_shared or name in self._parameters:
                self._use(name, ())
        for name in hidden:
            self._use(name, ())

    def groups(self) -> Iterator[Group]:
        """Yield the groups of tests that must stay together, once all items have been added."""
        for instance in self._instances:
            if group := self._group_of(instance):
                yield group
        for definition, instances in self._of.items():
            yield from _interdependent(definition, instances)

    def _group_of(self, instance: _Instance) -> Group | None:
        """Return the group of an instance's tests, or None if they need not stay together."""
        definition, node = instance.definition, instance.node
        until = self._test + 1 if instance.until is None else instance.until
        room = range(instance.since, until)
        if definition is None:
            return Group(list(room), instance.ordered, f"the setup of {node.nodeid}", room=room)
        # While a fixture of a module or class lives, it may change what any test there sees, as a
        # fake file system does. pytest ends it only with the node, so the tests before its first
        # user must stay before, and those after it must stay inside.
        tests = list(room) if isinstance(node, pytest.Module | pytest.Class) else instance.users
        only_one = len(self._of[definition]) == 1
        lasts_all_run = isinstance(node, pytest.Session) and only_one and not instance.ordered
        if len(tests) < 2 or lasts_all_run:
            return None
        reason = _describe(definition, node)
        # If it undoes something at its end, a test that does not use it must stay on its side.
        all_alike = len(instance.users) == len(tests) or not _has_teardown(definition)
        is_soft = instance.ordered and all_alike and not instance.depends_on_first_user
        name = private.fixture_name(definition)
        return Group(tests, instance.ordered, reason, name, room=room, is_soft=is_soft)

    def users_of_long_lived(self) -> Iterator[Sequence[int]]:
        """Yield the users of each fixture instance whose tests may change places."""
        return (
            instance.users
            for instance in self._instances
            if instance.definition and not instance.ordered
        )

    def _move_to(self, item: pytest.Item) -> None:
        """Leave the nodes that do not hold the item, and enter those that do."""
        chain = item.listchain()[:-1]
        for node in self._active.keys() - chain:
            for instance in self._active.pop(node).instances:
                instance.end(self._test)
        for node in chain:
            if node not in self._active:
                self._active[node] = _Visit(self._test, [])
                if _sets_up(node):
                    self._start(None, node, ordered=not isinstance(node, pytest.Directory))

    def _start(self, definition: FixtureDef | None, node: Node, *, ordered: bool) -> _Instance:
        visit = self._active.setdefault(node, _Visit(self._test, []))
        instance = _Instance(definition, node, ordered, visit.first_test, since=visit.first_test)
        visit.instances.append(instance)
        self._instances.append(instance)
        return instance

    def _is_higher_scoped(self, definition: FixtureDef) -> bool:
        if definition not in self._higher_scoped:
            is_shared = definition.scope != "function"
            self._higher_scoped[definition] = is_shared and not private.is_empty_unittest_fixture(
                definition, self._item
            )
        return self._higher_scoped[definition]

    def _use(self, name: str, asked_by: tuple[str, ...]) -> _Instance | None:
        """Note that the current item needs a fixture, and return the instance that serves it.

        The result is None if the fixture ends with the test. `asked_by` are the fixtures through
        which the item has requested this one.
        """
        definition = self._definition_of(name, asked_by)
        if definition is None:
            return None
        parts = [self._use(other, (*asked_by, name)) for other in definition.argnames]
        shared_parts = [part for part in parts if part is not None]

        is_parametrized = name in self._parameters
        scope = private.parameter_scope(self._item, name) if is_parametrized else definition.scope
        is_widened = is_parametrized and scope != "function"
        if not self._is_higher_scoped(definition) and not is_widened:
            return None

        parameter = self._parameters.get(name)
        instance = self._cached(definition)
        if instance is not None and instance.users[-1] == self._test:
            return instance  # Another of this item's fixtures has asked for it already.
        node = _node_of(self._item, definition, scope)
        if instance is None or not private.same_parameter(parameter, instance.parameter):
            instance = self._set_up(definition, node, scope, shared_parts)
            instance.parameter = parameter
        elif node is not instance.node or shared_parts != instance.parts:
            instance.ordered = instance.depends_on_first_user = True
        instance.users.append(self._test)
        return instance

    def _definition_of(self, name: str, asked_by: tuple[str, ...]) -> FixtureDef | None:
        definitions = private.fixture_definitions(self._item).get(name)
        definitions = definitions or private.look_up_fixture(self._item, name)
        # A fixture that asks for its own name gets the one that it overrides.
        depth = asked_by.count(name)
        return definitions[-1 - depth] if depth < len(definitions) else None

    def _cached(self, definition: FixtureDef) -> _Instance | None:
        """Return the instance of a fixture that is alive now, if there is one."""
        instances = self._of.get(definition)
        return instances[-1] if instances and instances[-1].until is None else None

    def _set_up(
        self, definition: FixtureDef, node: Node, scope: str, parts: list[_Instance]
    ) -> _Instance:
        """Return a new instance of a fixture, and end the one before it."""
        instance = self._start(definition, node, ordered=scope in _NODE_OF_SCOPE)
        instance.scope = scope
        instance.parts = parts
        if earlier := self._of[definition]:
            earlier[-1].end(self._test)
            instance.since = max(instance.since, earlier[-1].users[-1] + 1)
        self._of[definition].append(instance)
        if not self._is_higher_scoped(definition):
            # `parametrize` has widened it, so from now on every use of it matters.
            self._higher_scoped[definition] = True
            instance.since = self._test
        for part in parts:
            instance.since = max(instance.since, part.since)
            part.dependents.append(instance)
        return instance


def _interdependent(definition: FixtureDef, instances: Sequence[_Instance]) -> Iterator[Group]:
    """Yield ordered groups for the instances of one fixture that depend on each other."""
    reason = f"the changing parameters of the fixture {definition.argname}"
    if len({instance.scope for instance in instances} - {"function"}) > 1:
        # `parametrize` has given it several scopes, and the end of any of them ends whatever is
        # cached then.
        yield Group(list(range(instances[0].users[0], instances[-1].users[-1] + 1)), True, reason)
        return
    for last, later in enumerate(instances):
        # A parameter that comes back is still cached if all tests in between are skipped, which
        # cannot be foreseen.
        for first in reversed(range(max(last - _MOST_SKIPPED_PARAMETERS, 0), last)):
            earlier = instances[first]
            if earlier.is_like(later):
                users = [user for each in instances[first : last + 1] for user in each.users]
                yield Group(users, True, reason)
                break


def _node_of(item: pytest.Item, definition: FixtureDef, scope: str) -> Node:
    """Return the node whose teardown ends a fixture."""
    if scope == "session":
        return item.session
    if scope == "package":
        packages = (node for node in item.listchain() if isinstance(node, pytest.Package))
        return next((node for node in packages if node.nodeid == definition.baseid), item.session)
    if scope in _NODE_OF_SCOPE:
        return item.getparent(_NODE_OF_SCOPE[scope]) or item
    return item


def _describe(definition: FixtureDef, node: Node) -> str:
    """Return the words for a fixture in a message.

    pytest and plugins make private fixtures, whose names users have never seen. Those are named by
    their setup method or their plugin.
    """
    owner = node.nodeid or "the session"
    if method := private.setup_method_of(definition):
        return f"{method} of {owner}"
    if definition.argname.startswith("_") and not definition.baseid:
        package = str(getattr(definition.func, "__module__", "")).partition(".")[0]
        plugin = package.strip("_").replace("_", "-")
        return f"the setup that {plugin} does once for each {definition.scope}"
    return f"the fixture {definition.argname} of {owner}"


def _has_teardown(definition: FixtureDef) -> bool:
    function = inspect.unwrap(definition.func)
    yields = inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function)
    return yields or "addfinalizer" in getattr(getattr(function, "__code__", None), "co_names", ())


def _sets_up(node: Node) -> bool:
    """Return whether a collector has setup or teardown code, which is shared like a fixture."""
    kind = type(node)
    if kind.setup is pytest.Package.setup and kind.teardown is pytest.Package.teardown:
        try:
            return re.search(_PACKAGE_SETUP, (node.path / "__init__.py").read_bytes()) is not None
        except OSError:
            return False
    overrides = (
        kind.setup is not pytest.Collector.setup or kind.teardown is not pytest.Collector.teardown
    )
    return overrides and not isinstance(node, pytest.Session)
