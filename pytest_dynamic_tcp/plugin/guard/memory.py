"""What is known from earlier runs: reading a run's results in its light, and adding to it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from ...history.notes.dependence import RESTLESS, Evidence, KnownFailure, KnownFlaky, PlainResults
from ...history.run import NOT_COLLECTED, TRACED_FROM, OrderedBy, Run, Verdict
from ...nodeids import file_of
from .case import Findings
from .rules import Ending, Result, is_surprise

NOT_KEPT = "the guard's findings are not kept"
_MOST_GROWTH = 1.5
"""What was seen among so many times fewer tests is not trusted: it may have lacked another test."""


def count_in_order(run: Run) -> int:
    """How many tests ran, from the first on, just as they would have without us."""
    if run.settings.get(NOT_COLLECTED):
        return 0
    if run.ordered_by in (OrderedBy.COLLECTION, OrderedBy.REPLAY):
        return len(run.executed)
    if run.workers is not None:
        return 0
    pairs = enumerate(run.executed)
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def results_of(
    run: Run,
    errors: Mapping[int, str],
    skipped: Collection[int],
    known: PlainResults,
    reaching: Collection[int] | None = None,
    near: Collection[int] = (),
) -> list[Result]:
    """In the order of execution. A test that has just passed again has none.

    `errors` has the line of each failure. `reaching` are the tests that execute a change, or None
    if no footprints tell. Being `near` one explains a failure too, but not a pass.
    """
    if not errors and not skipped and not known.failures:
        return []
    if reaching is None:
        reaching = _near_changed_files(run)
    in_order = count_in_order(run)
    traced_from = run.settings.get(TRACED_FROM, len(run.executed))
    results = []
    for place, test in enumerate(run.executed):
        key = run.tests[test]
        if test in errors:
            result = _failure(run, test, errors[test], known)
        elif test in skipped:
            is_usual = _covers(known.skips.get(key, 0), run.suite_size)
            result = Result(test, Ending.SKIPPED, is_usual=is_usual)
        elif run.verdicts[test] != Verdict.NONE and _would_fail(run, known.failures.get(key)):
            evidence = known.failures[key].evidence
            result = Result(test, Ending.PASSED, evidence=evidence, is_usual=key in known.flaky)
        else:
            continue
        results.append(
            replace(
                result,
                in_order=place < in_order,
                traced=place >= traced_from,
                reaches_change=test in reaching or (test in near and result.ending.is_red),
            )
        )
    return results


def after_run(
    known: PlainResults, run: Run, results: Sequence[Result], *, edited: bool
) -> PlainResults:
    """A pass that is a surprise changes nothing until it has been checked."""
    known = known.copy()
    if any(known):
        doubted = {each.test for each in results if is_surprise(each)}
        _forget(known, run, doubted, edited=edited)

    # Workers never keep collected order, and a skip in a first run differs from no earlier one.
    all_skips_count = run.workers is not None and bool(run.settings.get("baseline"))
    for result in results:
        key = run.tests[result.test]
        if result.ending.is_red:
            _note_failure(known, run, result)
        elif result.ending is Ending.SKIPPED and (all_skips_count or result.in_order):
            known.skips[key] = max(run.suite_size, known.skips.get(key, 0))
    return known


def after_checks(known: PlainResults, run: Run, findings: Findings) -> PlainResults:
    known = known.copy()
    failures = known.failures
    for result in findings.retried:
        if failure := failures.get(key := run.tests[result.test]):
            failures[key] = failure._replace(is_final=True)
    for result, evidence in findings.confirmed.items():
        _note_confirmed(known, run, result, evidence)
    for result in findings.hidden:
        if failure := failures.get(key := run.tests[result.test]):
            failures[key] = failure._replace(evidence=Evidence.HIDDEN)
    for result in findings.flaky_failures:
        known.flaky[run.tests[result.test]] = KnownFlaky(result.line, 1)
    for result in *findings.flaky, *findings.ours:
        if result.ending.is_red:
            failures.pop(run.tests[result.test], None)
    return known


def _note_confirmed(known: PlainResults, run: Run, result: Result, evidence: Evidence) -> None:
    key, size = run.tests[result.test], run.suite_size
    if result.ending is Ending.SKIPPED:
        known.skips[key] = size
    elif result.ending is Ending.PASSED:
        if evidence >= min(result.evidence, Evidence.ALL_BEFORE):
            _note_pass(known.failures, key, size)
    elif result.line:
        is_final = evidence is Evidence.ALL_BEFORE
        known.failures[key] = KnownFailure(
            result.line, size, max(evidence, result.evidence), is_final
        )


def _covers(size: int, other_size: int) -> bool:
    """Whether what holds among `size` tests probably holds among the others too."""
    return other_size < _MOST_GROWTH * size


def _would_fail(run: Run, known: KnownFailure | None) -> bool:
    if known is None:
        return False
    return bool(known.line) or _covers(run.suite_size, known.collected)


def _failure(run: Run, test: int, line: str, known: PlainResults) -> Result:
    key = run.tests[test]
    before = known.failures.get(key)
    result = Result(
        test,
        Ending.FAILED if run.verdicts[test] == Verdict.FAIL else Ending.SHARED_ERROR,
        line,
        failed_before=before is not None,
        is_usual=key in known.flaky and known.flaky[key].line == line,
    )
    if before is None or before.line != line:
        return result
    if not _covers(before.collected, run.suite_size):
        return replace(result, evidence=min(before.evidence, Evidence.CHANGE))
    return replace(result, evidence=before.evidence, is_final=before.is_final)


def _near_changed_files(run: Run) -> set[int]:
    """An edit to another file of tests, or to the docs, is no reason for a test to fail."""
    files = list(map(file_of, run.tests))
    changed = set(run.changed)
    if any(path.endswith(".py") for path in changed.difference(files)):
        return set(range(len(files)))
    return {test for test, file in enumerate(files) if file in changed}


def _forget(known: PlainResults, run: Run, doubted: Collection[int], *, edited: bool) -> None:
    something_is_mended = False
    for test in run.executed:
        key, verdict = run.tests[test], run.verdicts[test]
        if verdict != Verdict.NONE:
            known.skips.pop(key, None)
        if verdict in (Verdict.PASS, Verdict.FLAKY) and test not in doubted:
            something_is_mended |= _note_pass(known.failures, key, run.suite_size)
            if key in known.flaky and known.flaky[key].in_a_row < RESTLESS:
                known.flaky[key] = known.flaky[key]._replace(in_a_row=0)
    changed = set(run.changed)
    for key in [key for key in known.flaky if file_of(key) in changed]:
        del known.flaky[key]
    if edited or something_is_mended:
        # A test that failed for want of a broken one may fail alike now that it runs before it.
        for key, failure in known.failures.items():
            known.failures[key] = failure._replace(is_final=False)


def _note_pass(failures: dict[str, KnownFailure], key: str, size: int) -> bool:
    """Returns whether it is mended. Among far fewer tests, it may only lack what harms it."""
    failure = failures.pop(key, None)
    if failure is None:
        return False
    if failure.evidence >= Evidence.ALL_BEFORE and not _covers(size, failure.collected):
        failures[key] = failure._replace(line="")
        return False
    return True


def _note_failure(known: PlainResults, run: Run, result: Result) -> None:
    key = run.tests[result.test]
    before = known.failures.get(key)
    if result.is_usual and key in known.flaky:
        in_a_row = min(known.flaky[key].in_a_row + 1, RESTLESS)
        known.flaky[key] = KnownFlaky(result.line, in_a_row)
    elif not is_surprise(result):
        evidence = max(Evidence.ALL_BEFORE, before.evidence if before else Evidence.NONE)
        known.failures[key] = KnownFailure(result.line, run.suite_size, evidence, True)
    elif result.evidence < Evidence.OWN_FILE:
        evidence = Evidence.CHANGE if result.is_explained else Evidence.NONE
        known.failures[key] = KnownFailure(result.line, run.suite_size, evidence, False)
