"""What the cases of a JUnit report mean, by the tool that wrote it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...history.run import Verdict
from .parsing import Report, XmlCase

_GO_NON_TESTS = ("[build failed]", "[setup failed]")
_JEST_NON_TEST = "Test suite failed to run"
_UNITTEST_NON_TEST = "unittest.loader._FailedTest"
_UNITTEST_SETUP = re.compile(r"(setUp|tearDown)(Class|Module) \(")
_SUBTEST = re.compile(r"(\w+) [(\[].*[)\]]", re.DOTALL)


@dataclass(frozen=True)
class CaseResult:
    verdict: Verdict
    seconds: float


def is_collection_error(case: XmlCase) -> bool:
    """Whether the case stands for tests that could not be loaded, or for a crash of the runner."""
    return (
        case.outcomes.get("error") in ("collection failure", "internal error")
        or case.name in _GO_NON_TESTS
        or case.classname in (_JEST_NON_TEST, _UNITTEST_NON_TEST)
        or _UNITTEST_SETUP.match(case.name) is not None
    )


def without_subtests(cases: Sequence[XmlCase]) -> list[XmlCase]:
    """unittest-xml-reporting writes a case `test_a (i=1)` for each subtest that does not pass.

    Those that failed become one case of their test. A skipped one says nothing of it.
    """
    kept = []
    failed: dict[tuple[str, str], XmlCase] = {}
    for case in cases:
        if not (subtest := _SUBTEST.fullmatch(case.name)):
            kept.append(case)
        elif case_verdict(case) is Verdict.FAIL:
            failed[case.classname, subtest[1]] = replace(case, name=subtest[1])
    return [*(case for case in kept if (case.classname, case.name) not in failed), *failed.values()]


def plain_name(case: XmlCase, jest_suite: str = "") -> str:
    """The name of a test that is not pytest's. Jest's titles are unique only within their file."""
    return "::".join(
        dict.fromkeys(filter(None, (jest_suite.replace("\\", "/"), case.classname, case.name)))
    )


def case_verdict(case: XmlCase) -> Verdict:
    outcomes = case.outcomes
    if "failure" in outcomes or "error" in outcomes or case.status in ("fail", "failed"):
        return Verdict.FAIL
    if "skipped" in outcomes:
        return Verdict.FAIL if _ctest_could_not_start(case) else Verdict.NONE
    if case.status in ("disabled", "notrun", "skipped"):
        return Verdict.NONE
    return Verdict.FLAKY if "flakyFailure" in outcomes or "flakyError" in outcomes else Verdict.PASS


def _ctest_could_not_start(case: XmlCase) -> bool:
    """CTest writes a missing program as skipped, but counts it as failed.

    A true skip names its `SKIP_` property.
    """
    reason = case.outcomes["skipped"]
    is_ctest = case.status == "notrun" and case.classname == case.name
    return is_ctest and bool(reason) and not reason.startswith(("SKIP_", "Disabled"))


def final_result(attempts: Sequence[XmlCase], report: Report, *, pytest: bool) -> CaseResult:
    """One result from the cases that one test has in one suite."""
    verdicts = [case_verdict(case) for case in attempts]
    if len(attempts) > 1 and not pytest:
        ran = [pair for pair in zip(attempts, verdicts, strict=True) if pair[1] != Verdict.NONE]
        attempts, verdicts = (
            ([case for case, _ in ran], [verdict for _, verdict in ran])
            if ran
            else (attempts, verdicts)
        )
    verdict, seconds = verdicts[-1], report.seconds[attempts[-1].time]
    if len(attempts) > 1:
        # pytest writes an attempt that failed and was retried just like a pass.
        if verdict == Verdict.PASS and (pytest or Verdict.FAIL in verdicts):
            verdict = Verdict.FLAKY
        # It writes the teardown of a failed test as a second case, if that fails too.
        if "failure" in attempts[-2].outcomes and attempts[-1].outcomes.get("error", "").startswith(
            "failed on teardown"
        ):
            seconds += report.seconds[attempts[-2].time]
    return CaseResult(verdict, seconds)


def worse(first: CaseResult | None, second: CaseResult) -> CaseResult:
    """The result of a test that stands in two suites or shards.

    These are not retries, so a failure counts.
    """
    severity = (Verdict.NONE, Verdict.PASS, Verdict.FLAKY, Verdict.FAIL)
    return (
        first
        if first and severity.index(first.verdict) > severity.index(second.verdict)
        else second
    )
