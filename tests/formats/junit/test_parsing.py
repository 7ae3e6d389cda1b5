import pytest

from tests.formats.samples import case, report
from tests.shared_data import data_folder

FAILURE, SKIPPED = "<failure/>", "<skipped/>"


@pytest.mark.parametrize(
    ("attempts", "verdict"),
    [
        (["<flakyFailure/>"], "flaky"),
        ([FAILURE + "<rerunFailure/>"], "fail"),
        ([SKIPPED + "<error/>"], "fail"),
        ([FAILURE, ""], "flaky"),
        (["", FAILURE], "fail"),
        ([FAILURE, SKIPPED], "fail"),
        (["", ""], "pass"),
        ([SKIPPED], None),
    ],
)
def test_a_test_has_one_final_verdict(read, attempts, verdict):
    assert (
        read.verdicts(report(*(case("a", inside) for inside in attempts))).get("XmlSuite::a")
        == verdict
    )


def test_ctest_fails_a_missing_program_and_leaves_out_a_disabled_test(read):
    cases = [
        case(
            "gone", '<skipped message="Unable to find executable"/>', "gone", more='status="notrun"'
        ),
        case("skips", '<skipped message="SKIP_RETURN_CODE=4"/>', "skips", more='status="notrun"'),
        case("off", "", "off", more='status="disabled"'),
    ]
    assert read.verdicts(report(*cases)) == {"gone": "fail"}
    assert "2 skipped tests" in read.said


def test_durations_may_be_grouped_missing_or_impossible(read):
    rows = read.rows(report(*(case(f"t{time}", time=time) for time in ["1,002.5", "", "-3"])))
    assert [row[3] for row in rows] == [1002.5, None, None]


def test_colour_codes_and_stray_bytes_in_a_failure_do_no_harm(read):
    content = report(case("a", "<failure>\x1b[31m&#27;[0m&#x1b; \xff</failure>")).encode("latin-1")
    assert read.verdicts(content) == {"XmlSuite::a": "fail"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (report(case(), case(time="soon")), "line 3: the duration 'soon' is not a number"),
        (report(case("a & b")), "line 2: is not well-formed XML"),
        (report(case("тест")).encode("cp1251"), "line 2: '\ufffd\ufffd\ufffd\ufffd' is not UTF-8"),
        ("<html></html>", "line 1: is not JUnit XML: its root is 'html'"),
        (
            '<!DOCTYPE testsuite [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + report(case("&b;")),
            "entities is refused",
        ),
    ],
    ids=["duration", "syntax", "code page", "root", "entities"],
)
def test_a_bad_report_is_refused_with_line_and_cause(read, content, message):
    assert message in read.refusal(content)


def test_deep_nesting_is_read(read):
    assert read.verdicts("<testsuite>" * 5000 + case() + "</testsuite>" * 5000) == {
        "XmlSuite::test_a": "pass"
    }


@pytest.mark.parametrize(
    ("name", "counts"),
    {
        "surefire-reruns": (1, 2, 2),
        "gradle": (2, 0, 1),
        "jest": (1, 0, 4),
        "go-subtests": (6, 0, 4),
        "go-build-failed": (2, 0, 0),
        "nested-suites": (5, 0, 0),
        "thousands-separator": (8, 0, 0),
        "bom": (2, 0, 0),
        "no-time": (1, 0, 2),
        "empty-suite": (0, 0, 0),
    }.items(),
)
def test_reports_of_other_tools_give_their_counts(read, name, counts):
    verdicts = [row[2] for row in read.rows(data_folder("junit") / "public" / f"{name}.xml")]
    assert tuple(map(verdicts.count, ["pass", "flaky", "fail"])) == counts
