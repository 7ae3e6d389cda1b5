"""`why NODEID`: explaining a test's place in the last run that collected it.

`explain` joins the sections, and each section has a function that yields its lines. A `row` is the
test's index in `Run.tests`, and a run's `age` is the number of runs stored after it.

The model's numbers are not stored. With `--verbose` they are computed again, by learning from the
earlier runs and passing that run's verdicts through the same scores.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, takewhile

import numpy as np

from ...nodeids import file_of, function_of
from ...ranking.features import FEATURES, features
from ...ranking.planner import RECENT_FAILURE_CAP, Planner, Suite
from ...ranking.training import inherit_function_history, planner_for
from ...schedule.adaptive import AdaptiveScores
from ...schedule.arrays import probability
from ...schedule.blocks import build_tree
from ...schedule.cp import ConditionalScores
from ...schedule.engine import Engine
from ...schedule.guided import FootprintIndex, GuidedScores, PrioritySignals
from ...schedule.strategy import Static, Strategy
from ...store.database import Note, Store, StoredRun
from ...store.notes.dependence import DependencyKind, OrderDependency
from ...store.notes.impact import pending_from_note
from ...store.notes.last_run import LastImpact, enclosing_blocks
from ...store.run import BY_DIFF, OrderedBy, Run, Verdict, short_id
from ...wording import counted, duration, percent

_RED_RUNS_SEARCHED = 200
"""Tests that fail together with the explained one are looked for in this many newest red runs."""
_MOST_LISTED = 5
"""Each list in the answer is cut to this many items."""
_SMALLEST_MOVE = 0.005
"""A change in a score is mentioned only if it is larger than this. The rest would show as 0.00."""
_VERDICT_WORDS = {
    Verdict.PASS: "passed",
    Verdict.FAIL: "failed",
    Verdict.FLAKY: "passed on a rerun",
    Verdict.NONE: "gave no verdict",
}


def explain(
    store: Store, key: str, dependencies: Sequence[OrderDependency], *, verbose: bool
) -> Iterator[str]:
    """Yield the lines that explain a test's place in the newest run that collected it.

    `dependencies` are the order dependencies that are in force. `verbose` adds the model's numbers,
    if the model chose the test's place.
    """
    stored_runs = store.stored_runs()
    yield key
    yield from _section("In the last run, with --tcp-affected", _why_affected(store, key))
    for age, stored in enumerate(reversed(stored_runs)):
        run = store.read(stored)
        if key in run.tests:
            yield from _run_sections(store, stored_runs, run, key, age, verbose=verbose)
            yield from _section(
                "Tests that depend on order", _order_dependence(store, key, dependencies)
            )
            return
    yield "None of the runs that are still kept has this test."


def _run_sections(
    store: Store, stored_runs: Sequence[StoredRun], run: Run, key: str, age: int, *, verbose: bool
) -> Iterator[str]:
    """Yield the sections on a test's place in one run."""
    row = run.tests.index(key)
    last_impact = LastImpact.from_note(store.json_note(Note.LAST_IMPACT), run.id, len(run.tests))
    yield from _section("Place", _place(run, row, age))
    if row in run.executed:
        yield from _section("Reason", _reason(run, row, age, last_impact))
    if verbose and run.ordered_by is OrderedBy.PLUGIN and not _is_baseline(run, row):
        earlier = stored_runs[: len(stored_runs) - age - 1]
        yield from _model_sections(store, earlier, run, row, last_impact)
    yield from _section("Usually fails with", _co_failures(store, stored_runs, key))
    yield from _section("Block", _blocks(store, run, row))


def _why_affected(store: Store, key: str) -> Iterator[str]:
    """Yield why `--tcp-affected` ran a test or left it out, if the last run had that flag."""
    reasons = store.json_note(Note.AFFECTED).get("reasons")
    if not isinstance(reasons, dict):
        return
    for reason, keys in reasons.items():
        if isinstance(keys, list) and key in keys:
            yield f"It was chosen, since {reason}."
            return
    invalidation = (pending_from_note(store.json_note(Note.PENDING)) or {}).get(key)
    if key not in store.footprints.traced_tests():
        yield "Your command did not select it. It is still affected, since it was never traced."
    elif invalidation is not None and not invalidation.has_passed:
        yield f"Your command did not select it. It is still affected, since {invalidation.reason}."
    else:
        yield "It was left out, since nothing that it depends on has changed since it passed."


def _section(title: str, lines: Iterable[str]) -> list[str]:
    """Return a blank line, the title and the indented lines, or nothing if there are no lines."""
    indented = [f"  {line}" for line in lines]
    return ["", title, *indented] if indented else []


def _place(run: Run, row: int, age: int) -> Iterator[str]:
    """Yield where a test ran and how it ended, and its place in collected order."""
    name = short_id(run.id) if run.label == run.id else run.label
    which = f"the last run ({name})"
    if age:
        which = f"run {name}, {counted(age, 'run')} before the last"
    if row not in run.executed:
        yield f"It was collected in {which}, but not started."
        return
    position = run.executed.index(row)
    worker = f" on gw{run.workers[position]}" if run.workers else ""
    yield (
        f"Test {position + 1} of {len(run.executed)} in {which}{worker}; "
        f"it {_VERDICT_WORDS[Verdict(run.verdicts[row])]}."
    )
    yield f"In collected order it is test {row + 1}."


def _is_baseline(run: Run, row: int) -> bool:
    """Return whether a test ran in a baseline run before any failure could change the order."""
    before = takewhile(lambda other: other != row, run.executed)
    has_failed = any(run.verdicts[other] == Verdict.FAIL for other in before)
    return bool(run.settings.get("baseline")) and not has_failed


def _reason(run: Run, row: int, age: int, last_impact: LastImpact | None) -> Iterator[str]:
    """Yield in words why a test stood where it did."""
    if run.ordered_by is not OrderedBy.PLUGIN:
        because = run.settings.get("kept_because", "the run was imported")
        yield f"The plugin did not choose this order, because {because}."
    elif row in run.settings.get(BY_DIFF, ()):
        yield "git's diff brought it forward: it is new or edited, or has words of the change."
    elif _is_baseline(run, row):
        yield "The run was a baseline, which keeps collected order until the first failure."
    elif last_impact is None and age:
        yield "Which changes it covered is known only for the last run."
    elif last_impact is None:
        static = Strategy.from_settings(run.settings).static.value
        yield f"The static order was `{static}`, and no footprints were used."
    else:
        yield from _covered_changes(last_impact, row)


def _model_sections(
    store: Store, earlier: Sequence[StoredRun], run: Run, row: int, last_impact: LastImpact | None
) -> Iterator[str]:
    """Yield the sections of `--verbose`, from a model that has learned only the `earlier` runs."""
    strategy = Strategy.from_settings(run.settings)
    planner, _ = planner_for(store, strategy, earlier)
    inherit_function_history(planner, run.tests)
    # A hook's scores are not stored. The order that they led to stands in for them.
    given = np.full(len(run.tests), -math.inf)
    given[list(run.executed)] = -np.arange(len(run.executed))
    signals = _rebuilt_signals(store, run, last_impact) if last_impact else None
    suite = Suite(run.tests, run.changed, given.tolist(), signals=signals)
    yield from _section(
        f"Static order ({strategy.static.value})", _static_order(planner, suite, row)
    )
    yield from _section(
        f"Verdicts that moved it ({strategy.scheduler.value})",
        _verdict_effects(planner, suite, run, row),
    )


def _rebuilt_signals(store: Store, run: Run, last_impact: LastImpact) -> PrioritySignals:
    """Rebuild the priority signals of the last run from what it has stored.

    The result is approximate. The footprints are the current ones, which that run may have renewed,
    and the `ImpactShares` are not stored.
    """
    known = store.footprints.footprints()
    index = FootprintIndex([known[key].entries if key in known else b"" for key in run.tests])
    by_history, covers_change = np.zeros((2, len(run.tests)), dtype=bool)
    signals = PrioritySignals(index, np.zeros(len(run.tests)), by_history, covers_change)
    for _, rows in last_impact.reasons:
        signals.covers_change[rows] = True
    signals.chances[list(last_impact.chances)] = list(last_impact.chances.values())
    signals.by_history[list(last_impact.by_history)] = True
    return signals


def _covered_changes(last_impact: LastImpact, row: int) -> Iterator[str]:
    """Yield which changes brought a test forward, and whether its history did too."""
    covering_counts: dict[str, int] = {}
    for text, rows in last_impact.reasons:
        if row in rows:
            covering_counts.setdefault(text, len(rows))
    for text, count in list(covering_counts.items())[:_MOST_LISTED]:
        others = "No other test covers" if count == 1 else f"{count:,} tests cover"
        yield f"It was brought forward, since {text}. {others} that."
    if not covering_counts and row in last_impact.chances:
        yield "It covers no change, but is new, or runs code near one."
    if row in last_impact.by_history:
        yield "Its history counts too: it is new, has no footprint, or has failed before."
    elif row not in last_impact.chances:
        yield "It covers no change, and has never failed."
        yield "So it ran in collected order, after the others, unless a failure pointed to it."


def _static_order(planner: Planner, suite: Suite, row: int) -> Iterator[str]:
    """Yield a test's rank before the first verdict, ignoring blocks, and what led to that rank."""
    strategy, summary = planner.strategy, planner.summary
    if strategy.static is Static.GIVEN:
        yield "Its score came from the project's pytest_dynamic_tcp_static_scores hook."
        return
    rows = summary.rows(suite.tests)
    record, seconds = summary.records[rows[row]], summary.expected_seconds(rows)[row]
    order = Engine(build_tree(len(rows)), planner.scores(suite, strategy)).static_order()
    yield f"Rank {order.index(row) + 1} of {len(rows)} before the first verdict."
    yield (
        f"It had failed in {record['failures']:.0f} of its "
        f"{counted(int(record['runs']), 'earlier run')}."
    )
    if strategy.budgeted and record["left_out"]:
        budgets = counted(int(record["left_out"]), "budget")
        yield f"It gained priority, because {budgets} in a row had left it out."
    if strategy.static is Static.RECENT_FAILURE:
        runs = counted(int(min(record["since_failure"], RECENT_FAILURE_CAP)), "run")
        yield f"It had passed its last {runs} or more."
    elif strategy.static is Static.RANDOM:
        yield f"The order was drawn with the seed {strategy.seed}."
    timed = strategy.weighs_time or strategy.static is Static.FASTEST
    if timed and not math.isnan(seconds):
        yield (
            f"It was expected to take {duration(seconds)}; "
            f"of two like tests, the quicker runs first."
        )
    if strategy.static is Static.LEARNED:
        yield from _feature_effects(planner, suite, row)


def _feature_effects(planner: Planner, suite: Suite, row: int) -> Iterator[str]:
    """Yield a test's chance to fail by the learned model, and the features that moved it most."""
    chance = probability(planner.estimates(suite, planner.strategy).log_odds)[row]
    by_name = features(planner.summary, suite.tests, suite.changed)
    excess = {name: values[row] - values.mean() for name, values in by_name.items()}
    effects = {name: planner.weights[name] * value for name, value in excess.items()}
    notable = [name for name, effect in effects.items() if abs(effect) > _SMALLEST_MOVE]
    strongest = sorted(notable, key=lambda name: -abs(effects[name]))[:_MOST_LISTED]
    yield f"By the history, its chance to fail in a red run was {percent(chance)}."
    if strongest:
        yield "Beside the run's average test (in log-odds):"
    else:
        yield "Nothing set it apart from the other tests."
    for name in strongest:
        above, below = FEATURES[name]
        yield f"  {_movement(effects[name])} by {below if excess[name] < 0 else above}"
    if suite.changed:
        unlisted = len(suite.changed) - _MOST_LISTED
        more = f" and {unlisted} more" if unlisted > 0 else ""
        yield f"Changed before this run: {', '.join(suite.changed[:_MOST_LISTED])}{more}."


def _verdict_effects(planner: Planner, suite: Suite, run: Run, row: int) -> Iterator[str]:
    """Yield how far the verdicts before a test moved its score.

    The failures with the largest effects are listed one by one, and the passes as one sum.
    """
    scores = planner.scores(suite, planner.strategy)
    if not isinstance(scores, AdaptiveScores | GuidedScores | ConditionalScores):
        yield "None: this scheduler keeps the static order."
        return

    def score() -> float:
        if isinstance(scores, ConditionalScores):
            return scores.score(row)
        return float(scores.log_odds[row])

    failures: list[tuple[float, str]] = []
    passes, by_passes = 0, 0.0
    for position, other in enumerate(takewhile(lambda other: other != row, run.executed)):
        if run.verdicts[other] != Verdict.NONE:
            before = score()
            scores.observe(other, run.verdicts[other] == Verdict.FAIL)
            if run.verdicts[other] == Verdict.FAIL:
                cause = f"the failure of {run.tests[other]} (test {position + 1})"
                failures.append((score() - before, cause))
            else:
                passes, by_passes = passes + 1, by_passes + score() - before
    moves = sorted(failures, key=lambda move: -abs(move[0]))[:_MOST_LISTED]
    moves.append((by_passes, f"the {counted(passes, 'test')} that passed before it"))
    lines = [f"{_movement(move)} by {cause}" for move, cause in moves if abs(move) > _SMALLEST_MOVE]
    yield from lines or ["None."]


def _movement(amount: float) -> str:
    return f"{'raised' if amount > 0 else 'lowered'} {abs(amount):.2f}"


def _co_failures(store: Store, stored_runs: Sequence[StoredRun], key: str) -> Iterator[str]:
    """Yield the tests that most often failed in the same run as this one."""
    together: Counter[str] = Counter()
    for stored in [stored for stored in stored_runs if stored.red][-_RED_RUNS_SEARCHED:]:
        run = store.read(stored)
        failed = dict.fromkeys(compress(run.tests, map(Verdict.FAIL.__eq__, run.verdicts)))
        if key in failed:
            together.update(failed.keys())
    failures = together.pop(key, 0)
    for other, count in together.most_common(_MOST_LISTED):
        yield f"{other}: in {count} of its {counted(failures, 'failure')}"
    if not failures:
        yield "No test: it has not failed."
    elif not together:
        yield "No other test: it has only failed alone."


def _blocks(store: Store, run: Run, row: int) -> Iterator[str]:
    """Yield a line for each block that held a test, innermost first."""
    found = enclosing_blocks(store.json_note(Note.BLOCKS), run.id, row)
    for holder in found or ():
        kind = "in collected order" if holder.ordered else "in any order"
        reasons = "; ".join(holder.reasons[:_MOST_LISTED])
        if len(holder.reasons) > _MOST_LISTED:
            reasons += "; and more"
        yield f"One of {holder.size} tests that run together, {kind}, because of {reasons}."
    if found is None:
        yield "Not known: blocks are kept for the last run that was ordered here."
    elif not found:
        yield "It moves alone."


def _order_dependence(
    store: Store, key: str, dependencies: Sequence[OrderDependency]
) -> Iterator[str]:
    """Yield the order dependencies that concern a test, and whether it is known to be flaky."""
    function = function_of(key)
    for dependency in dependencies:
        if function in (dependency.test, dependency.cause) or _also_constrains(dependency, key):
            yield f"{dependency.test}: {dependency.describe()}."
    if key in store.known_outcomes().flaky_tests():
        yield "Not this one: it is flaky, and has both failed and passed in its collected position."


def _also_constrains(dependency: OrderDependency, key: str) -> bool:
    """Return whether a dependency constrains a test's whole file, or the whole suite."""
    if dependency.kind is DependencyKind.FILE:
        return file_of(dependency.test) == file_of(key)
    return dependency.kind in (DependencyKind.WHOLE_FILES, DependencyKind.COLLECTED)
