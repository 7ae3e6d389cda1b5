"""What collection reveals about the tests.

Under xdist one worker makes it, and sends it to the controller.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import pytest

from ...nodeids import file_of, function_of, group_suffix_of, parent_of
from ...schedule.blocks import Group
from ...wording import printable
from .. import private
from ..options import Granularity
from ..settings import Settings
from . import implied_orders, other_plugins
from .constraints import requested_groups
from .fixture_sharing import Sharing
from .keys import keys_of, xdist_group
from .marks import Marked, bins, excused_tests, find_marked

HOOK = "pytest_dynamic_tcp_static_scores"


class CollectedTests(NamedTuple):
    keys: Sequence[str]
    groups: Sequence[Group] = ()
    tiers: Sequence[int] | None = None
    loose_tiers: Sequence[int] | None = None
    """The same without pytest-django's, which only need the `flushing` tests to come last."""
    flushing: Sequence[int] = ()
    opaque: Sequence[int] = ()
    """The tests that are no Python function, such as doctests. No trace shows their own text."""
    scores: Sequence[float] | None = None
    """From the user's hook."""
    together: Sequence[Sequence[int]] = ()
    """Sets of tests that must share a worker, but need not be neighbours."""
    excused: Sequence[int] = ()
    """The tests that are marked to skip or xfail, so that it is no surprise if they do."""
    requesting: Sequence[int] = ()
    """The tests that take `request`, and so can ask for fixtures that collection does not see."""
    whole: bool = False
    """From a worker: no function has lost cases to a selection."""

    @classmethod
    def knowing_nothing(cls, keys: Sequence[str], mode: str) -> "CollectedTests":
        """Without a worker's help, only collected order is safe, with each file on one worker."""
        files = bins(range(len(keys)), lambda test: file_of(keys[test])).values()
        together = [list(range(len(keys)))] if mode == "loadgroup" else list(files)
        tiers = range(len(keys))
        return cls(keys, tiers=tiers, loose_tiers=tiers, together=together)

    def to_json(self) -> str:
        groups = [
            group._asdict() | {"room": [group.room.start, group.room.stop]} for group in self.groups
        ]
        return json.dumps(self._asdict() | {"groups": groups})

    @classmethod
    def from_json(cls, text: str) -> "CollectedTests":
        fields = json.loads(text)
        groups = [Group(**group | {"room": range(*group["room"])}) for group in fields["groups"]]
        return cls(**fields | {"groups": groups})


def describe_collection(
    config: pytest.Config,
    settings: Settings,
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    requested: Mapping[str, Sequence[str]],
) -> CollectedTests:
    """Describe the final `items`.

    `found` are the items before any hook has selected or sorted them. `requested` has, by function,
    the wide fixtures that earlier runs saw it ask for while it ran.
    """
    keys = keys_of(items, config.rootpath)
    marked = find_marked(items)
    groups = [
        *requested_groups(settings, items, keys, marked),
        *other_plugins.plugin_groups(config, items, marked),
        *implied_orders.named_by_markers(items, keys, marked),
        *implied_orders.steps_of_one_test(items, keys),
    ]
    database = other_plugins.database_uses(items)
    labels, placed = _tier_labels(config, items, found, marked, database)
    requesting = []
    if settings.granularity is not Granularity.TEST:
        groups += _sharing_groups(items, keys, marked, requested)
        requesting = [test for test, item in enumerate(items) if private.takes_request(item)]
    excused = excused_tests(items, marked)
    return CollectedTests(
        keys,
        groups,
        tiers=_numbered([*labels, database]),
        loose_tiers=_numbered(labels),
        flushing=[test for test, use in enumerate(database or ()) if use == other_plugins.FLUSHES],
        opaque=[test for test, item in enumerate(items) if not isinstance(item, pytest.Function)],
        together=[placed],
        excused=excused,
        requesting=requesting,
    )


def _tier_labels(
    config: pytest.Config,
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    marked: Marked,
    database: other_plugins.Labels | None,
) -> tuple[list[other_plugins.Labels], list[int]]:
    """The parts of the collected order that others have put one after the other.

    Tests move only inside a part. Also returns the tests that a marker has given their places.
    """
    labels = list(other_plugins.tier_labels(config, items, marked))
    placed = implied_orders.placed_by_markers(items, marked)
    fixed = list(placed)
    is_arbitrary = other_plugins.shuffler_of(config) or config.getoption("newfirst", False)
    if not is_arbitrary and list(items) != list(found):
        known_tiers = _numbered([*labels, database]) or [0] * len(items)
        accounted_for = {*placed, *marked.get("order", ())}
        fixed += implied_orders.placed_by_hooks(items, found, known_tiers, accounted_for)
    if fixed:
        labels.append(other_plugins.each_apart(fixed, len(items)))
    placed += other_plugins.placed_by_pytest_order(config, items, marked)
    return labels, placed


def _numbered(kinds: Sequence[other_plugins.Labels | None]) -> list[int] | None:
    """A number for each test, which rises wherever one of its labels changes."""
    labels = [kind for kind in kinds if kind is not None]
    if not labels:
        return None
    changes = (one != other for one, other in pairwise(zip(*labels, strict=True)))
    return list(accumulate(changes, initial=0))


def _sharing_groups(
    items: Sequence[pytest.Item],
    keys: Sequence[str],
    marked: Marked,
    requested: Mapping[str, Sequence[str]],
) -> Iterator[Group]:
    sharing = Sharing()
    loops = {test: _event_loop(items[test]) for test in marked.get("asyncio", ())}
    for test, item in enumerate(items):
        hidden = requested.get(function_of(keys[test]), ()) if requested else ()
        if test in loops:
            hidden = [*hidden, loops[test]]
        sharing.add(item, hidden)
    yield from sharing.groups()
    yield from _forked_after_setup(sharing, set(marked.get("forked", ())))


def with_worker_scopes(
    collected: CollectedTests, items: Sequence[pytest.Item], mode: str
) -> CollectedTests:
    """Add what xdist's `--dist` mode keeps on one worker."""

    def scope(test: int) -> str | None:
        if mode == "loadfile":
            return file_of(collected.keys[test])
        if mode == "loadscope":
            return parent_of(collected.keys[test])
        return _load_group(items[test]) if mode == "loadgroup" else None

    scopes = bins(range(len(items)), scope).values()
    # The pin holds whatever lies between them, so any test may, where the other choice is a larger
    # ordered block.
    groups = [
        Group(tests, False, f"--dist {mode}", pinned=True, room=range(len(items)))
        for tests in scopes
    ]
    return collected._replace(groups=[*collected.groups, *groups])


def _load_group(item: pytest.Item) -> str | None:
    """xdist goes by what follows the last `@` of the node id, and a conftest may put that there."""
    return xdist_group(item) or group_suffix_of(item.nodeid)


def static_scores(
    config: pytest.Config, settings: Settings, items: Sequence[pytest.Item]
) -> list[float] | None:
    """What the user's hook says, checked."""
    if settings.static is not None or not items:
        return None
    answer = getattr(config.hook, HOOK)(config=config, items=list(items))
    if answer is None:
        return None
    try:
        if isinstance(answer, str | bytes | Mapping | set):
            raise TypeError(type(answer).__name__)
        scores = [float(score) for score in answer]
    except (TypeError, ValueError, OverflowError) as error:
        raise pytest.UsageError(
            f"{HOOK} must return a list of numbers, one for each item ({error})"
        ) from None
    if len(scores) != len(items):
        raise pytest.UsageError(
            f"{HOOK} returned {len(scores)} scores for {len(items)} items; it must return one each"
        )
    for item, score in zip(items, scores, strict=True):
        if math.isnan(score):
            raise pytest.UsageError(
                f"{HOOK} returned NaN for {printable(item.nodeid)}; every score must be a number"
            )
    return scores


def _event_loop(item: pytest.Item) -> str:
    """pytest-asyncio adds the fixture that holds the loop only when the test is set up."""
    mark = item.get_closest_marker("asyncio")
    scope = (mark.kwargs.get("loop_scope") or mark.kwargs.get("scope")) if mark else None
    try:
        return f"_{scope or item.config.getini('asyncio_default_test_loop_scope')}_scoped_runner"
    except ValueError:  # The plugin is not installed, or is too old to hide its fixture.
        return ""


def _forked_after_setup(sharing: Sharing, forked: set[int]) -> Iterator[Group]:
    """What a forked test sets up dies with it.

    So it must stay behind the test that sets it up for everyone.
    """
    if forked:
        for users in sharing.users_of_long_lived():
            first = next((test for test in users if test not in forked), None)
            if first is not None:
                yield Group(
                    [first, *(t for t in users if t > first and t in forked)], True, "pytest-forked"
                )
