"""Describing the collected items, in whichever process has collected them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import pytest

from ...nodeids import file_of
from ...wording import printable
from ..collected import CollectedItems, CollectedTests, find_expected_skips, keys_of
from ..constraints.gathering import gather_constraints
from ..recording.collection_watch import WATCH_PLUGIN, stop_watching
from ..settings import Settings
from .selection import SKIPPED_FILES

HOOK = "pytest_dynamic_tcp_static_scores"


def describe_collection(
    session: pytest.Session,
    settings: Settings,
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    requested: Mapping[str, Sequence[str]],
) -> CollectedTests:
    """Return the description of the final `items`.

    `found` are the items before any hook has selected or sorted them. `requested` has, for each
    test function, the higher-scoped fixtures that earlier runs saw it request while it ran.
    """
    config = session.config
    stop_watching(config)
    suite = CollectedItems(config, items)
    skipping = config.pluginmanager.get_plugin(SKIPPED_FILES)
    collected = gather_constraints(suite, settings, found, requested)._replace(
        opaque=[test for test, item in enumerate(items) if not isinstance(item, pytest.Function)],
        expected_skips=find_expected_skips(suite),
        skipped_files=skipping.missed_by(session) if skipping else (),
    )
    if watch := config.pluginmanager.get_plugin(WATCH_PLUGIN):
        keys = dict(zip(items, collected.keys, strict=True))
        deselected = [item for item in found if item not in keys]
        keys |= zip(deselected, keys_of(deselected, config.rootpath), strict=True)
        in_order = {item: keys[item] for item in (*found, *items)}
        skipped = skipping.skipped if skipping else ()
        inventory = watch.take_inventory(in_order, deselected, _linked_files(collected), skipped)
        collected = collected._replace(inventory=inventory, imports=watch.tracer.take_imports())
    return collected


def _linked_files(collected: CollectedTests) -> set[str]:
    """Return the files whose tests are tied to others, and that must always be collected."""
    keys = collected.keys
    linked = {file_of(keys[test]) for test in collected.placed_by_markers}
    for group in collected.groups:
        files = {file_of(keys[test]) for test in group.tests} if group.pinned else set()
        if len(files) > 1:
            linked |= files
    return linked


def static_scores(
    config: pytest.Config, settings: Settings, items: Sequence[pytest.Item]
) -> list[float] | None:
    """Return the scores of the user's hook, or None if it gives none or an option overrides it.

    Raises `pytest.UsageError` unless the hook has given one number for each item.
    """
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
