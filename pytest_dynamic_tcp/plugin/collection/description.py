"""Describing the collected items, in whichever process has collected them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import pytest

from ...wording import printable
from ..settings import Settings
from .collected import CollectedTests
from .keys import keys_of
from .marks import find_excuses, find_marked

HOOK = "pytest_dynamic_tcp_static_scores"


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
    marked = find_marked(items)
    collected = CollectedTests(
        keys_of(items, config.rootpath),
        opaque=[test for test, item in enumerate(items) if not isinstance(item, pytest.Function)],
        excuses=find_excuses(items, marked),
    )
    if len(items) < 2:  # It has no order, so the rules for one need not be loaded.
        return collected
    from .demands import with_demands

    return with_demands(collected, settings, items, found, marked, requested)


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
