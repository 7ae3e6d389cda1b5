"""Collecting a scratch project in the test's own process, with real pytest and real plugins."""

import pytest

from pytest_dynamic_tcp.plugin.collection.description import describe_collection
from pytest_dynamic_tcp.plugin.constraints.tree import Constraints
from pytest_dynamic_tcp.plugin.settings import Settings
from pytest_dynamic_tcp.schedule.blocks import NO_ENDS, Block
from tests.project import Project, short


class Suite:
    """A project whose tests are collected and described, but never run."""

    def __init__(self, inline):
        self._inline = inline
        project = Project(inline.path)
        self.root, self.write, self.ini = project.root, project.write, project.ini

    def describe(self, *args, requested=None, **settings):
        """Return the `CollectedTests` that pytest's arguments and our settings give."""
        describer = _Describer(Settings(dir=self.root, **settings), requested or {})
        ended = self._inline.inline_run("--collect-only", *args, plugins=[describer])
        assert ended.ret == 0
        return describer.collected

    def backwards(self, *args, **how):
        """Return the short names of the tests, in reverse wherever the constraints allow it."""
        return backwards(self.describe(*args, **how))


class _Describer:
    def __init__(self, settings, requested):
        self._settings, self._requested = settings, requested

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items):
        self._found = list(items)
        return (yield)

    def pytest_collection_finish(self, session):
        self.collected = describe_collection(
            session, self._settings, session.items, self._found, self._requested
        )


def backwards(collected, fixed_functions=(), relaxing=()):
    """Return the short names of some `CollectedTests`, as far reversed as their tree allows."""
    constraints = Constraints(collected.groups, NO_ENDS, NO_ENDS, fixed_functions, relaxing)
    return " ".join(short(collected.keys[test]) for test in _reversed(constraints.tree(collected)))


def _reversed(piece):
    if not isinstance(piece, Block):
        return [piece]
    parts = [_reversed(child) for child in piece.children]
    if not piece.ordered:
        parts.sort(key=max, reverse=True)
    return [test for part in parts for test in part]
