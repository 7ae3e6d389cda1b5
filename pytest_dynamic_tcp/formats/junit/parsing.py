"""Parsing JUnit XML into suites and cases, as they stand in the file."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from ...history.run import Verdict
from .. import errors
from ..errors import BadValueError, InputError, NotAHistoryError, quoted
from ..text import Text
from ..values import drop_impossible, parse_durations, tidy

_OUTCOME_TAGS = ("failure", "error", "skipped", "flakyFailure", "flakyError")
_LONGEST_MESSAGE = 40
_DECLARATION = re.compile(rb"\A\s*<\?xml\s[^>]*>")
_HARMLESS_DOCTYPE = re.compile(rb"\A\s*<!DOCTYPE[^>\[]*>")
# XML forbids control characters, but tools copy coloured output into their reports.
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_CONTROL_REFERENCE = re.compile(
    rb"&#(?:x0{0,4}([0-8bcef]|1[0-9a-f])|0{0,4}([0-8]|1[124-9]|2\d|3[01]));", re.IGNORECASE
)


@dataclass(slots=True)
class XmlCase:
    classname: str
    name: str
    file: str
    status: str
    time: str
    line: int
    outcomes: dict[str, str] = field(default_factory=dict)
    """The tags of its children, such as `failure`, each with the start of its message."""


@dataclass(frozen=True)
class XmlSuite:
    attributes: Mapping[str, str]
    cases: list[XmlCase] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    shown: str
    suites: Sequence[XmlSuite]
    """The root first. A suite holds its own cases, not those of the suites inside it."""
    seconds: Mapping[str, float]
    """The value of each case's `time`."""


def looks_like_xml(text: Text) -> bool:
    return re.match(rb"\s*<[?!A-Za-z]", text.data) is not None


def parse_report(text: Text) -> Report:
    if text.data.count(b"<") > errors.MOST_XML_TAGS:
        raise InputError(
            f"has more than the limit of {errors.MOST_XML_TAGS:,} tags; split it", text.shown
        )
    parser = DefusedExpatParser(forbid_dtd=True)
    handler = _Handler(text, parser)
    parser.setContentHandler(handler)
    try:
        parser.feed(_mended(text.data))
        parser.close()
    except SAXParseException as error:
        cut_short = error.getMessage().startswith(("no element found", "unclosed", "partial"))
        cause = (
            "the XML is cut short" if cut_short else f"is not well-formed XML: {error.getMessage()}"
        )
        raise InputError(cause, text.shown, error.getLineNumber()) from error
    except DefusedXmlException as error:
        kind = InputError if b"<testsuite" in text.data else NotAHistoryError
        cause = (
            "a DOCTYPE that may declare entities is refused, "
            "since they can expand without bound; remove it"
        )
        raise kind(cause, text.shown, parser.getLineNumber()) from error
    return Report(text.shown, handler.suites, _seconds(text, handler.suites))


def _mended(data: bytes) -> bytes:
    """The same lines, without what a parser would needlessly refuse.

    The declared encoding no longer holds.
    """
    for prolog in (_DECLARATION, _HARMLESS_DOCTYPE):
        data = prolog.sub(lambda match: re.sub(rb"[^\r\n]", b"", match[0]), data, count=1)
    data = _CONTROL.sub(lambda match: b"#x%02X" % ord(match[0]), data)
    return _CONTROL_REFERENCE.sub(_spelled_out, data)


def _spelled_out(reference: re.Match[bytes]) -> bytes:
    hexadecimal, decimal = reference[1], reference[2]
    number = int(hexadecimal, 16) if hexadecimal else int(decimal)
    return b"#x%02X" % number


def _seconds(text: Text, suites: Sequence[XmlSuite]) -> dict[str, float]:
    lines: dict[str, int] = {}
    for suite in suites:
        for case in suite.cases:
            lines.setdefault(case.time, case.line)
    try:
        seconds, _ = drop_impossible(parse_durations(list(lines)))
    except BadValueError as error:
        raise InputError(str(error), text.shown, lines[error.value]) from None
    return dict(zip(lines, seconds.tolist(), strict=True))


class _Handler(ContentHandler):
    def __init__(self, text: Text, parser: DefusedExpatParser) -> None:
        super().__init__()
        self.suites: list[XmlSuite] = []
        self._text = text
        self._parser = parser
        self._open_suites: list[XmlSuite] = []
        self._case: XmlCase | None = None

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2]
        if tag in ("testsuites", "testsuite"):
            self.suites.append(XmlSuite({key: tidy(value) for key, value in attrs.items()}))
            self._open_suites.append(self.suites[-1])
        elif not self._open_suites:
            cause = f"is not JUnit XML: its root is {quoted(name)}, not 'testsuites' or 'testsuite'"
            raise NotAHistoryError(cause, self._text.shown, self._parser.getLineNumber())
        elif tag == "testcase":
            self._case = self._read_case(attrs)
            self._open_suites[-1].cases.append(self._case)
        elif tag in _OUTCOME_TAGS and self._case:
            self._case.outcomes.setdefault(tag, attrs.get("message", "")[:_LONGEST_MESSAGE])

    def endElement(self, name: str) -> None:
        tag = name.rpartition(":")[2]
        if tag in ("testsuites", "testsuite"):
            self._open_suites.pop()
        elif tag == "testcase":
            self._case = None

    def _read_case(self, attrs: AttributesImpl) -> XmlCase:
        line = self._parser.getLineNumber() or 1
        classname, name = tidy(attrs.get("classname", "")), tidy(attrs.get("name", ""))
        if cause := self._text.fault_in(name) or self._text.fault_in(classname):
            raise InputError(cause, self._text.shown, line)
        return XmlCase(
            classname,
            name,
            attrs.get("file", ""),
            attrs.get("status", "").lower(),
            attrs.get("time", ""),
            line,
        )


# What the cases of a JUnit report mean, by the tool that wrote it.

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
    if len(attempts) > 1 and not pytest:
        attempts = [case for case in attempts if case_verdict(case) != Verdict.NONE] or attempts
    verdicts = [case_verdict(case) for case in attempts]
    verdict, seconds = verdicts[-1], report.seconds[attempts[-1].time]
    if len(attempts) > 1:
        # pytest writes an attempt that failed and was retried just like a pass.
        if verdict == Verdict.PASS and (pytest or Verdict.FAIL in verdicts):
            verdict = Verdict.FLAKY
        # It writes the teardown of a failed test as a second case, if that fails too.
        is_teardown = attempts[-1].outcomes.get("error", "").startswith("failed on teardown")
        if is_teardown and "failure" in attempts[-2].outcomes:
            seconds += report.seconds[attempts[-2].time]
    return CaseResult(verdict, seconds)


def worse(first: CaseResult | None, second: CaseResult) -> CaseResult:
    """The result of a test that stands in two suites or shards.

    These are not retries, so a failure counts.
    """
    severity = (Verdict.NONE, Verdict.PASS, Verdict.FLAKY, Verdict.FAIL)
    if first and severity.index(first.verdict) > severity.index(second.verdict):
        return first
    return second
