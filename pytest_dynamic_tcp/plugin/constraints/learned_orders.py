"""The constraints that come from the history, such as known order dependencies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from ...nodeids import file_of, function_of
from ...schedule.blocks import Ends, Group
from ...store.notes.dependence import DependencyKind, FileUses, OrderDependency
from ..collected import bins

_MOST_READERS = 20
"""A file that more tests read is taken for a cache, which whichever comes first will fill."""


def dependency_orders(
    dependencies: Sequence[OrderDependency], keys: Sequence[str]
) -> tuple[list[Group], Ends]:
    """Return the groups and the ends that avoid some order dependencies.

    A polluter runs last. A brittle test stays in order with its state-setter, or with its file.
    """
    cases = bins(range(len(keys)), lambda test: function_of(keys[test]))
    files = bins(range(len(keys)), lambda test: file_of(keys[test]))
    groups = []
    polluters: set[int] = set()
    times_polluted: Counter[int] = Counter()
    for dependency in dependencies:
        victims = cases.get(dependency.test, [])
        causes = cases.get(dependency.cause, [])
        reason = f"the order dependency of {dependency.test}"
        if dependency.kind is DependencyKind.POLLUTED and victims and causes:
            polluters.update(causes)
            times_polluted.update(victims)
        elif dependency.kind is DependencyKind.BRITTLE and victims and causes:
            groups.append(Group(sorted({*victims, *causes}), True, reason, pinned=True))
        elif dependency.kind is DependencyKind.FILE and victims:
            groups.append(Group(files[file_of(dependency.test)], True, reason, pinned=True))
    if any(dependency.kind is DependencyKind.WHOLE_FILES for dependency in dependencies):
        reason = "order dependencies, for which only whole files move"
        groups += (Group(tests, True, reason, pinned=True) for tests in files.values())
    # A test with two polluters probably has more, and is safe from all at the start.
    often_polluted = frozenset(test for test, times in times_polluted.items() if times > 1)
    return groups, Ends(often_polluted, frozenset(polluters))


def behind_everything(failing: Collection[str], keys: Sequence[str]) -> Iterator[Group]:
    """Yield a group that keeps collected order up to the first of the `failing` tests.

    Those tests are known to fail in collected order, and one failure is enough for a red run.
    """
    for test, key in enumerate(keys):
        if key in failing:
            yield Group(range(test + 1), True, f"{key}, which fails in that order", pinned=True)
            return


def behind_writers(uses: FileUses, keys: Sequence[str]) -> Iterator[Group]:
    """Yield groups that keep the readers of a file behind the earlier test that writes it."""
    for writer, readers in uses.file_dependencies(keys):
        if len(readers) <= _MOST_READERS:
            yield Group([writer, *readers], True, f"a file that {keys[writer]} writes", pinned=True)


def unseen_requests(
    requesting: Sequence[int], new: Collection[int], keys: Sequence[str]
) -> Iterator[Group]:
    """Yield a group of the new tests of each file that take `request`.

    Such tests may share a fixture that collection does not show, as pytest-bdd's scenarios do. They
    keep their order for one run, which shows what they request.
    """
    unseen = [test for test in requesting if test in new]
    for tests in bins(unseen, lambda test: file_of(keys[test])).values():
        yield Group(tests, True, "fixtures that new tests may request")
