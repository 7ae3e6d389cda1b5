"""What the guard carries from one run to the next: known outcomes, and order dependencies.

A remembered failure spares a verification run only if it was seen in one process, at the same line,
and after the same tests.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from ..impact.source_digests import SourceDigests
from ..nodeids import file_of, function_of
from ..store.notes.dependence import (
    DependencyKind,
    Evidence,
    KnownFailure,
    KnownOutcomes,
    OrderDependency,
)
from ..store.run import NOT_COLLECTED, TRACED_FROM, OrderedBy, Run, Verdict
from ..tracing.project import ProjectFiles
from .rules import Outcome, Result, is_unexpected
from .snapshot import Cause, Diagnosis, RunSnapshot

NOT_KEPT = "the guard's findings are not kept"
_MOST_GROWTH = 1.5
"""A skip or a pass among so many times fewer tests says nothing of the larger suite."""
_DIGEST_LENGTH = 12
_INCIDENTS_FOR = {DependencyKind.WHOLE_FILES: 3, DependencyKind.COLLECTED: 5}
"""When so many recent runs have found an order dependency, the whole order is restricted."""


def count_in_order(run: Run) -> int:
    """Return how many tests ran, from the first on, as they would have without the plugin."""
    if NOT_COLLECTED in run.settings:
        return 0
    if run.ordered_by in (OrderedBy.COLLECTION, OrderedBy.REPLAY):
        return len(run.executed)
    if run.workers is not None:
        return 0
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], enumerate(run.executed)))


def context_of(run: Run, test: int) -> str:
    """Return a digest of the tests that stand before a test in collected order."""
    text = "\n".join(run.tests[:test])
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:_DIGEST_LENGTH]


def results_of(
    run: Run,
    errors: Mapping[int, str],
    skipped: Collection[int],
    known: KnownOutcomes,
    covering: Collection[int] | None = None,
    near: Collection[int] = (),
) -> list[Result]:
    """Return the outcomes that may matter to the guard, in the order of execution.

    `errors` has the line of each failure. `covering` holds the tests that execute a change, or is
    None if no footprints tell. Being `near` a change explains a failure too, but not a pass.
    """
    if covering is None:
        covering = _near_changed_files(run)
    in_order = count_in_order(run)
    traced_from = run.settings.get(TRACED_FROM, len(run.executed))
    after_all = _after_all_earlier(run)
    results = []
    for place, test in enumerate(run.executed):
        key = run.tests[test]
        failure = known.failures.get(key)
        if test in errors:
            result = _failure(run, test, errors[test], failure)
        elif test in skipped:
            size = max(known.skips.get(key, 0), _skips_for(run, known).get(key, 0))
            result = Result(test, Outcome.SKIPPED, is_expected=_is_alike(size, run.suite_size))
        elif failure and run.verdicts[test] != Verdict.NONE and _would_fail(run, failure):
            is_flaky = known.unsteady.get(key, False)
            result = Result(test, Outcome.PASSED, evidence=failure.evidence, is_expected=is_flaky)
        else:
            continue
        covers = test in covering or (test in near and result.outcome.is_red)
        result = replace(
            result,
            in_order=place < in_order,
            after_all_earlier=test in after_all,
            traced=place >= traced_from,
            covers_change=covers,
        )
        results.append(result)
    return results


def _after_all_earlier(run: Run) -> set[int]:
    """Return the tests that ran after all tests which stand before them in collected order."""
    if run.workers is not None or NOT_COLLECTED in run.settings:
        return set()
    started, found, first_pending = set(), set(), 0
    for test in run.executed:
        if test == first_pending:
            found.add(test)
        started.add(test)
        while first_pending in started:
            first_pending += 1
    return found


def after_run(
    known: KnownOutcomes, run: Run, results: Sequence[Result], *, edited: bool
) -> KnownOutcomes:
    """Return what is known after a run, before any of its outcomes is verified."""
    known = known.copy()
    _forget(known, run, {each.test for each in results if is_unexpected(each)}, edited=edited)
    # Workers never keep collected order, and a skip in a first run differs from no earlier one.
    all_skips_count = run.workers is not None and bool(run.settings.get("baseline"))
    for result in results:
        key = run.tests[result.test]
        if result.outcome is Outcome.SKIPPED and (all_skips_count or result.in_order):
            skips = _skips_for(run, known)
            skips[key] = max(run.suite_size, skips.get(key, 0))
        elif not result.outcome.is_red:
            continue
        elif not is_unexpected(result) and _is_plain_serial(run):
            _note_failure(known, run, result, Evidence.ALL_BEFORE)
        elif result.evidence < Evidence.OWN_FILE and not _is_proven(known.failures.get(key)):
            evidence = Evidence.CHANGE if result.is_explained else Evidence.NONE
            _note_failure(known, run, result, evidence)
        elif known.failures[key].line != result.line:
            # The earlier proof still makes a pass suspect, but it spares no verification run.
            known.failures[key] = known.failures[key]._replace(line=result.line, context="")
    return known


def after_diagnosis(known: KnownOutcomes, run: Run, diagnosis: Diagnosis) -> KnownOutcomes:
    """Return what is known once the verification runs are over."""
    known = known.copy()
    failures = known.failures
    for result in diagnosis.retried:
        if failure := failures.get(key := run.tests[result.test]):
            failures[key] = failure._replace(is_final=True)
    for result, evidence in diagnosis.confirmed.items():
        _note_confirmed(known, run, result, evidence)
    for result in diagnosis.hidden:
        if failure := failures.get(key := run.tests[result.test]):
            failures[key] = failure._replace(evidence=Evidence.HIDDEN)
    for result in diagnosis.unsteady_failures:
        key = run.tests[result.test]
        known.unsteady[key] = known.unsteady.get(key, False) or result in diagnosis.flaky
    for result in *diagnosis.unsteady, *diagnosis.caused:
        if result.outcome.is_red:
            failures.pop(run.tests[result.test], None)
    return known


def _note_confirmed(known: KnownOutcomes, run: Run, result: Result, evidence: Evidence) -> None:
    key = run.tests[result.test]
    if result.outcome is Outcome.SKIPPED:
        known.skips[key] = run.suite_size
    elif result.line:
        _note_failure(known, run, result, evidence)
    elif not result.outcome.is_red and evidence >= min(result.evidence, Evidence.ALL_BEFORE):
        _note_pass(known.failures, key, run.suite_size)


def _is_plain_serial(run: Run) -> bool:
    """Return whether an outcome that is `in_order` shows what plain pytest does in one process."""
    return run.workers is None and run.ordered_by is not OrderedBy.REPLAY


def _skips_for(run: Run, known: KnownOutcomes) -> dict[str, int]:
    """Return the known skips of runs of this kind, which are serial or not."""
    return known.skips if _is_plain_serial(run) else known.skips_elsewhere


def _is_alike(size: int, other_size: int) -> bool:
    """Return whether what holds among `size` tests probably holds among `other_size` too."""
    return other_size < _MOST_GROWTH * size


def _is_proven(failure: KnownFailure | None) -> bool:
    return failure is not None and failure.evidence >= Evidence.ALL_BEFORE


def _would_fail(run: Run, failure: KnownFailure) -> bool:
    """Return whether a known failure makes a pass in this run worth noting."""
    return bool(failure.line) or _is_alike(run.suite_size, failure.collected)


def _failure(run: Run, test: int, line: str, known: KnownFailure | None) -> Result:
    """Return the result of a failed test, with the earlier evidence that still applies to it."""
    outcome = Outcome.FAILED if run.verdicts[test] == Verdict.FAIL else Outcome.SHARED_ERROR
    if known is None or known.line != line:
        return Result(test, outcome, line)
    if known.evidence >= Evidence.OWN_FILE and known.context != context_of(run, test):
        return Result(test, outcome, line)
    return Result(test, outcome, line, evidence=known.evidence, is_final=known.is_final)


def _near_changed_files(run: Run) -> set[int]:
    """Return the tests that the changed files could affect, for want of footprints."""
    files = list(map(file_of, run.tests))
    changed = set(run.changed)
    if any(path.endswith(".py") for path in changed.difference(files)):
        return set(range(len(files)))
    return {test for test, file in enumerate(files) if file in changed}


def _forget(known: KnownOutcomes, run: Run, unverified: Collection[int], *, edited: bool) -> None:
    """Remove what this run has outdated. An unexpected pass counts only once it is verified."""
    something_is_mended = False
    skips = _skips_for(run, known)
    for test in run.executed:
        key, verdict = run.tests[test], run.verdicts[test]
        if verdict != Verdict.NONE:
            skips.pop(key, None)
        if verdict in (Verdict.PASS, Verdict.FLAKY) and test not in unverified:
            something_is_mended |= _note_pass(known.failures, key, run.suite_size)
    changed = set(run.changed)
    for key in [key for key in known.unsteady if file_of(key) in changed]:
        del known.unsteady[key]
    if edited or something_is_mended:
        # A test that failed for want of a broken one may fail alike now that it runs before it.
        for key, failure in known.failures.items():
            known.failures[key] = failure._replace(is_final=False)


def _note_pass(failures: dict[str, KnownFailure], key: str, size: int) -> bool:
    """Forget a test's failure, and return whether there was one that is now mended.

    A pass among far fewer tests may only lack the polluter, so it keeps a proven failure on record.
    """
    failure = failures.pop(key, None)
    if failure and _is_proven(failure) and not _is_alike(size, failure.collected):
        failures[key] = failure._replace(line="")
        return False
    return failure is not None


def _note_failure(known: KnownOutcomes, run: Run, result: Result, evidence: Evidence) -> None:
    key = run.tests[result.test]
    is_final = evidence is Evidence.ALL_BEFORE
    before = known.failures.get(key)
    if evidence >= Evidence.OWN_FILE and before is not None and before.evidence is Evidence.HIDDEN:
        evidence = Evidence.HIDDEN
    context = context_of(run, result.test) if evidence >= Evidence.OWN_FILE else ""
    known.failures[key] = KnownFailure(result.line, run.suite_size, evidence, is_final, context)


# Order dependencies.


def dependencies_for(
    snapshot: RunSnapshot, causes: Sequence[Cause]
) -> dict[Cause, list[OrderDependency]]:
    """Return the order dependencies that would prevent each cause in later runs."""
    found = {}
    for cause in causes:
        if keeps_its_file(snapshot, cause, causes):
            found[cause] = [_dependency(snapshot, DependencyKind.FILE, cause.result.test)]
        else:
            found[cause] = [_dependency(snapshot, cause.kind, cause.result.test, cause.other)]
    blames_order = causes and causes[0].kind is not DependencyKind.UNTRACED
    if blames_order and (kind := _wider_restriction(snapshot, [x for (x,) in found.values()])):
        found[causes[0]].append(_dependency(snapshot, kind, causes[0].result.test))
    return found


def positions_for(snapshot: RunSnapshot, diagnosis: Diagnosis) -> list[OrderDependency]:
    """Return a fixed position for each failure that is either flaky or order-dependent."""
    unclear = [each for each in diagnosis.unsteady_failures if each not in diagnosis.flaky]
    moved = [each for each in unclear if not each.in_order]
    return [_dependency(snapshot, DependencyKind.POSITION, each.test) for each in moved]


def keeps_its_file(snapshot: RunSnapshot, cause: Cause, causes: Sequence[Cause]) -> bool:
    """Return whether the remedy for a cause is that the test's whole file keeps its order."""
    if cause.other is None:
        return cause.kind is DependencyKind.FILE
    keys = snapshot.keys
    key, other = keys[cause.result.test], keys[cause.other]
    if function_of(other) == function_of(key):  # A dependency cannot tell two cases apart.
        return True
    if cause.kind is not DependencyKind.BRITTLE or file_of(other) != file_of(key):
        return False
    # Where two tests of a file are brittle, others of that file probably are too.
    brittle = [keys[each.result.test] for each in causes if each.kind is cause.kind]
    brittle += [each.test for each in snapshot.dependencies if each.kind is cause.kind]
    return sum(file_of(test) == file_of(key) for test in brittle) > 1


def _dependency(
    snapshot: RunSnapshot, kind: DependencyKind, test: int, other: int | None = None
) -> OrderDependency:
    name = function_of(snapshot.keys[test])
    cause = "" if other is None else function_of(snapshot.keys[other])
    fingerprint = SourceDigests(ProjectFiles(snapshot.root)).of(name, cause)
    return OrderDependency(kind, name, cause, fingerprint, snapshot.run.started or 0.0)


def _wider_restriction(
    snapshot: RunSnapshot, found: Sequence[OrderDependency]
) -> DependencyKind | None:
    """Return the next step towards collected order, if single dependencies are not enough."""
    known = snapshot.dependencies
    has_whole_files = any(each.kind is DependencyKind.WHOLE_FILES for each in known)
    kind = DependencyKind.COLLECTED if has_whole_files else DependencyKind.WHOLE_FILES
    nothing_is_new = {each.subject for each in found} <= {each.subject for each in known}
    if nothing_is_new or snapshot.recent_incidents + 1 >= _INCIDENTS_FOR[kind]:
        return kind
    return None
