"""What collection reveals about the tests.

Under xdist one worker makes it, and sends it to the controller.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pytest

from ...nodeids import file_of, function_of, parent_of
from ...schedule.blocks import Group
from ...wording import printable
from ..options import Granularity
from ..settings import Settings
from . import constraints
from .fixture_sharing import Sharing
from .keys import keys_of, xdist_group

HOOK = "pytest_dynamic_tcp_static_scores"


@dataclass(frozen=True)
class CollectedTests:
    keys: Sequence[str]
    groups: Sequence[Group] = ()
    tiers: Sequence[int] | None = None
    scores: Sequence[float] | None = None
    """From the user's hook."""
    together: Sequence[Sequence[int]] = field(default_factory=list)
    """Sets of tests that must share a worker, but need not be neighbours."""
    whole: bool = False
    """From a worker: no function has lost cases to a selection."""

    @classmethod
    def knowing_nothing(cls, keys: Sequence[str], mode: str) -> CollectedTests:
        """Without a worker's help, only collected order is safe, with each file on one worker."""
        files = constraints.bins(range(len(keys)), lambda test: file_of(keys[test])).values()
        together = [list(range(len(keys)))] if mode == "loadgroup" else list(files)
        return cls(keys, tiers=range(len(keys)), together=together)

    def to_json(self) -> str:
        groups = [
            vars(group) | {"room": [group.room.start, group.room.stop]} for group in self.groups
        ]
        return json.dumps(vars(self) | {"groups": groups})

    @classmethod
    def from_json(cls, text: str) -> CollectedTests:
        fields = json.loads(text)
        groups = [Group(**group | {"room": range(*group["room"])}) for group in fields["groups"]]
        return cls(**fields | {"groups": groups})


def describe_collection(
    config: pytest.Config,
    settings: Settings,
    items: Sequence[pytest.Item],
    requested: Mapping[str, Sequence[str]],
) -> CollectedTests:
    """`requested`: by function, the wide fixtures that earlier runs saw it ask for while it ran."""
    keys = keys_of(items, config.rootpath)
    marked = constraints.find_marked(items)
    groups = list(constraints.explicit_groups(config, settings, items, marked))
    if settings.granularity is not Granularity.TEST:
        sharing = Sharing()
        loops = {test: _event_loop(items[test]) for test in marked.get("asyncio", ())}
        for test, item in enumerate(items):
            hidden = requested.get(function_of(keys[test]), ()) if requested else ()
            sharing.add(item, [*hidden, loops[test]] if test in loops else hidden)
        groups += sharing.groups()
        groups += _forked_after_setup(sharing, set(marked.get("forked", ())))
    together = [constraints.numbered_tests(config, items, marked)]
    return CollectedTests(keys, groups, constraints.tiers(config, items, marked), together=together)


def with_worker_scopes(
    collected: CollectedTests, items: Sequence[pytest.Item], mode: str
) -> CollectedTests:
    """Add what xdist's `--dist` mode keeps on one worker."""

    def scope(test: int) -> str | None:
        if mode == "loadfile":
            return file_of(collected.keys[test])
        if mode == "loadscope":
            return parent_of(collected.keys[test])
        return xdist_group(items[test]) if mode == "loadgroup" else None

    scopes = constraints.bins(range(len(items)), scope).values()
    # The pin holds whatever lies between them, so any test may, where the other choice is a larger
    # ordered block.
    groups = [
        Group(tests, False, f"--dist {mode}", pinned=True, room=range(len(items)))
        for tests in scopes
    ]
    return replace(collected, groups=[*collected.groups, *groups])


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
