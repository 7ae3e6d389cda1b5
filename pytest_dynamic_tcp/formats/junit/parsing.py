"""Parsing a JUnit XML report, and interpreting its test cases.

The first half reads suites and cases as the file has them. The second half knows the dialects:
how each test runner writes verdicts, retries, and errors that belong to no test.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from ...store.run import Verdict
from .. import limits
from ..errors import BadValueError, InputError, NotAHistoryError, quoted
from ..text import Text
from ..values import MAX_DURATION_SECONDS, normalize, parse_durations

_OUTCOME_TAGS = ("failure", "error", "skipped", "flakyFailure", "flakyError")
_KEPT_MESSAGE_CHARS = 40
"""Only the start of an outcome's message is needed to tell which kind of outcome it is."""
_XML_DECLARATION = re.compile(rb"\A\s*<\?xml\s[^>]*>")
_DOCTYPE_WITHOUT_ENTITIES = re.compile(rb"\A\s*<!DOCTYPE[^>\[]*>")
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
# The same characters as references: hexadecimal in group 1, or decimal in group 2.
_CONTROL_REFERENCE = re.compile(
    rb"&#(?:x0{0,4}([0-8bcef]|1[0-9a-f])|0{0,4}([0-8]|1[124-9]|2\d|3[01]));", re.IGNORECASE
)


@dataclass(slots=True)
class XmlCase:
    """A `<testcase>` element: its attributes, which are empty if absent, and its line."""

    classname: str
    name: str
    file: str
    status: str
    time: str
    line: int
    outcomes: dict[str, str] = field(default_factory=dict)
    """Maps the tag of each outcome inside it, such as `failure`, to the start of its message."""


@dataclass(frozen=True)
class XmlSuite:
    """A `<testsuite>` or `<testsuites>` element, with its own cases but not its nested suites'."""

    attributes: Mapping[str, str]
    cases: list[XmlCase] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    """A parsed JUnit XML file."""

    path: str
    """The path for messages."""
    suites: Sequence[XmlSuite]
    """All suites in document order, so the root element is first."""
    seconds: Mapping[str, float]
    """Maps each case's `time` attribute to its value, which is NaN if missing or impossible."""


def looks_like_xml(text: Text) -> bool:
    """Return whether the text begins with a tag, a declaration or a comment."""
    return re.match(rb"\s*<[?!A-Za-z]", text.data) is not None


def parse_report(text: Text) -> Report:
    """Parse a JUnit XML report.

    Raises `NotAHistoryError` for XML of another kind, and `InputError` for a report that is
    malformed, too large, has a bad name or duration, or may declare entities.
    """
    suites = _parse_suites(text)
    cases = [case for suite in suites for case in suite.cases]
    try:
        for case in cases:
            text.check_decoded(case.name)
            text.check_decoded(case.classname)
        # All times are parsed together, since one number can settle how another is read.
        numbers = parse_durations(case.time for case in cases)
    except BadValueError as error:
        line = next(c.line for c in cases if error.value in (c.name, c.classname, c.time))
        raise InputError(str(error), text.path, line) from None
    seconds = {
        time: number if 0 <= number <= MAX_DURATION_SECONDS else math.nan
        for time, number in numbers.items()
    }
    return Report(text.path, suites, seconds)


def _parse_suites(text: Text) -> list[XmlSuite]:
    """Return a report's suites in document order. SAX is used because it gives line numbers."""
    if text.data.count(b"<") > limits.MAX_XML_TAGS:
        raise InputError(
            f"has more than the limit of {limits.MAX_XML_TAGS:,} tags; split it", text.path
        )
    parser = DefusedExpatParser(forbid_dtd=True)
    handler = _Handler(text, parser)
    parser.setContentHandler(handler)
    try:
        parser.feed(_sanitize(text.data))
        parser.close()
    except SAXParseException as error:
        cut_short = error.getMessage().startswith(("no element found", "unclosed", "partial"))
        cause = (
            "the XML is cut short" if cut_short else f"is not well-formed XML: {error.getMessage()}"
        )
        raise InputError(cause, text.path, error.getLineNumber()) from error
    except DefusedXmlException as error:
        error_type = InputError if b"<testsuite" in text.data else NotAHistoryError
        cause = (
            "a DOCTYPE that may declare entities is refused, "
            "since they can expand without bound; remove it"
        )
        raise error_type(cause, text.path, parser.getLineNumber()) from error
    return handler.suites


def _sanitize(data: bytes) -> bytes:
    """Remove or escape what the parser would needlessly refuse, and keep the line numbers.

    The XML declaration is removed because the data is now UTF-8, whatever it declares. Control
    characters become text such as `#x1B`: XML forbids them, but tools copy coloured output into
    their reports.
    """
    for prolog in (_XML_DECLARATION, _DOCTYPE_WITHOUT_ENTITIES):
        data = prolog.sub(lambda match: re.sub(rb"[^\r\n]", b"", match[0]), data, count=1)
    data = _CONTROL_CHARACTER.sub(lambda match: b"#x%02X" % ord(match[0]), data)
    return _CONTROL_REFERENCE.sub(_escape_reference, data)


def _escape_reference(reference: re.Match[bytes]) -> bytes:
    hexadecimal, decimal = reference.groups()
    return b"#x%02X" % (int(hexadecimal, 16) if hexadecimal else int(decimal))


class _Handler(ContentHandler):
    """Collects a report's suites and cases from SAX events. Namespace prefixes are ignored."""

    def __init__(self, text: Text, parser: DefusedExpatParser) -> None:
        super().__init__()
        self.suites: list[XmlSuite] = []
        self._text = text
        self._parser = parser
        self._open_suites: list[XmlSuite] = []
        self._open_case: XmlCase | None = None

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        """Record a suite, a case or a case's outcome. Refuses a root that is not a suite."""
        tag = name.rpartition(":")[2]
        if tag in ("testsuites", "testsuite"):
            self.suites.append(XmlSuite({key: normalize(value) for key, value in attrs.items()}))
            self._open_suites.append(self.suites[-1])
        elif not self._open_suites:
            cause = f"is not JUnit XML: its root is {quoted(name)}, not 'testsuites' or 'testsuite'"
            raise NotAHistoryError(cause, self._text.path, self._parser.getLineNumber())
        elif tag == "testcase":
            self._open_case = XmlCase(
                classname=normalize(attrs.get("classname", "")),
                name=normalize(attrs.get("name", "")),
                file=attrs.get("file", ""),
                status=attrs.get("status", "").lower(),
                time=attrs.get("time", ""),
                line=self._parser.getLineNumber() or 1,
            )
            self._open_suites[-1].cases.append(self._open_case)
        elif tag in _OUTCOME_TAGS and self._open_case:
            self._open_case.outcomes.setdefault(tag, attrs.get("message", "")[:_KEPT_MESSAGE_CHARS])

    def endElement(self, name: str) -> None:
        """Close the current suite or case."""
        tag = name.rpartition(":")[2]
        if tag in ("testsuites", "testsuite"):
            self._open_suites.pop()
        elif tag == "testcase":
            self._open_case = None


# The dialects of the test runners

_GO_NON_TESTS = ("[build failed]", "[setup failed]")
_JEST_NON_TEST = "Test suite failed to run"
_UNITTEST_NON_TEST = "unittest.loader._FailedTest"
_UNITTEST_SETUP = re.compile(r"(setUp|tearDown)(Class|Module) \(")
_SUBTEST = re.compile(r"(\w+) [(\[].*[)\]]", re.DOTALL)


def is_collection_error(case: XmlCase) -> bool:
    """Return whether a case is not a test, but an error outside any test.

    That is a failure to collect, build or set up a group of tests, or a crash of the runner.
    """
    return (
        case.outcomes.get("error") in ("collection failure", "internal error")
        or case.name in _GO_NON_TESTS
        or case.classname in (_JEST_NON_TEST, _UNITTEST_NON_TEST)
        or _UNITTEST_SETUP.match(case.name) is not None
    )


def merge_subtests(cases: Sequence[XmlCase]) -> list[XmlCase]:
    """Replace the cases of each test's failed subtests with one failed case of the test itself.

    unittest-xml-reporting writes a case such as `test_a (i=1)` for each subtest that does not
    pass. A skipped subtest says nothing about its test, and is dropped.
    """
    kept = []
    failed: dict[tuple[str, str], XmlCase] = {}
    for case in cases:
        if not (subtest := _SUBTEST.fullmatch(case.name)):
            kept.append(case)
        elif case_verdict(case) is Verdict.FAIL:
            failed[case.classname, subtest[1]] = replace(case, name=subtest[1])
    return [*(case for case in kept if (case.classname, case.name) not in failed), *failed.values()]


def qualified_name(case: XmlCase, jest_suite: str = "") -> str:
    """Return `suite::classname::name` without empty or repeated parts, for a non-Python test.

    Only Jest needs the suite, because its titles are unique only within their file.
    """
    parts = jest_suite.replace("\\", "/"), case.classname, case.name
    return "::".join(dict.fromkeys(filter(None, parts)))


def case_verdict(case: XmlCase) -> Verdict:
    """Return the verdict of a single case, which is `Verdict.NONE` if it was skipped."""
    outcomes = case.outcomes
    if "failure" in outcomes or "error" in outcomes or case.status in ("fail", "failed"):
        return Verdict.FAIL
    if "skipped" in outcomes:
        return Verdict.FAIL if _ctest_could_not_start(case) else Verdict.NONE
    if case.status in ("disabled", "notrun", "skipped"):
        return Verdict.NONE
    return Verdict.FLAKY if "flakyFailure" in outcomes or "flakyError" in outcomes else Verdict.PASS


def _ctest_could_not_start(case: XmlCase) -> bool:
    """Return whether a skipped case is a CTest test that could not be started.

    CTest writes a missing program as skipped, but counts it as failed. The message of a real skip
    names its `SKIP_` property, or says that the test is disabled.
    """
    reason = case.outcomes["skipped"]
    is_ctest = case.status == "notrun" and case.classname == case.name
    return is_ctest and bool(reason) and not reason.startswith(("SKIP_", "Disabled"))


def final_result(
    attempts: Sequence[XmlCase], report: Report, *, is_pytest: bool
) -> tuple[Verdict, float]:
    """Return the verdict and seconds of a test from its cases in one suite, which are its attempts.

    The last attempt decides, and a pass after a failure is flaky. For runners other than pytest,
    a skipped attempt counts only if all were skipped.
    """
    if not is_pytest:
        attempts = [case for case in attempts if case_verdict(case) != Verdict.NONE] or attempts
    *earlier, last = attempts
    verdict, seconds = case_verdict(last), report.seconds[last.time]
    if earlier:
        # pytest writes an attempt that failed and was retried just like a pass.
        if verdict == Verdict.PASS and (is_pytest or Verdict.FAIL in map(case_verdict, earlier)):
            verdict = Verdict.FLAKY
        # If a test and its teardown both fail, pytest writes the teardown as a second case.
        is_teardown = last.outcomes.get("error", "").startswith("failed on teardown")
        if is_teardown and "failure" in earlier[-1].outcomes:
            seconds += report.seconds[earlier[-1].time]
    return verdict, seconds
