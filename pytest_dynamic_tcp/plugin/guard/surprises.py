"""Which results of a run are surprises."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ...history.run import Verdict
from ...nodeids import file_of
from .case import Ending, Surprise
from .memory import Stock, count_in_order, count_undisturbed, covers


class Sorted(NamedTuple):
    surprises: list[Surprise]
    is_red_anyway: bool
    flaky_failures: list[int]


def sort_results(stock: Stock, trusted_since: float, reaching: Collection[int] | None) -> Sorted:
    """A failure last confirmed before `trusted_since` is tried again.

    `reaching` are the tests that a change may have broken, or None if no footprints tell.
    """
    run, errors, skipped, known = stock
    undisturbed = count_undisturbed(run)
    in_order = set(run.executed[: count_in_order(run)])
    is_red_anyway = any(test in errors for test in run.executed[:undisturbed])
    surprises = []
    flaky_failures = []
    test_files = set(map(file_of, run.tests))
    for test in run.executed[undisturbed:]:
        key = run.tests[test]
        if test in skipped and not covers(known.skips.get(key, 0), run):
            is_edited = file_of(key) in run.changed
            surprises.append(Surprise(test, Ending.SKIPPED, is_explained=is_edited))
        if test not in errors:
            continue
        error = errors[test]
        if key in known.flaky and known.flaky[key].error == error:
            flaky_failures.append(test)
            continue
        before = known.failures.get(key)
        if before and not (before.error == error and covers(before.collected, run)):
            before = None
        is_fresh = before is not None and before.seen_at > trusted_since
        was_certain = before is not None and before.certain
        if is_fresh and was_certain:
            is_red_anyway = True
            continue
        ending = Ending.FAILED if run.verdicts[test] == Verdict.FAIL else Ending.SHARED_ERROR
        # For a test that was only traced, all that precedes it has just run.
        was_certain = was_certain or test in in_order
        if reaching is None:
            is_explained = was_certain or _may_explain(run.changed, file_of(key), test_files)
        else:
            is_explained = was_certain or test in reaching
        surprises.append(Surprise(test, ending, error, is_explained, is_fresh, was_certain))
    return Sorted(surprises, is_red_anyway, flaky_failures)


def _may_explain(changed: Sequence[str], own_file: str, test_files: Collection[str]) -> bool:
    """An edit to another file of tests, or to the docs, is no reason for a test to fail."""
    return any(
        path == own_file or (path.endswith(".py") and path not in test_files) for path in changed
    )
