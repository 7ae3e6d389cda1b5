import gzip

import pytest

from tests.formats.samples import case, report
from tests.shared_data import data_folder

FAILURE, SKIPPED = "<failure/>", "<skipped/>"


def test_reports_are_runs_in_the_order_of_their_time_stamps(read):
    stamps = [
        "2024-05-01T10:00:00",
        "2024-05-01T11:00:00.5+02:00",
        "2024-05-01 09:30:00 UTC",
        "yesterday",
    ]
    runs = read.runs(*(report(case(), stamp=stamp) for stamp in stamps))
    assert [run.label for run in runs] == ["file3", stamps[1], stamps[2], stamps[0]]
    assert [run.started for run in runs] == [None, 1714554000.5, 1714555800, 1714557600]
    assert len({run.id for run in runs}) == 4
    assert "no ISO time stamp in 1 report" in read.said


def test_one_report_saved_in_several_ways_is_one_run(read):
    plain = report(case("größe"), stamp="")
    declared = '\n<?xml version="1.0" encoding="{}"?>\n<!DOCTYPE testsuite>' + plain
    copies = [
        declared.format("utf-8").encode("utf-16"),
        declared.format("cp850").encode("cp850"),
        gzip.compress(plain.encode()),
    ]
    assert read.ids(*copies, plain.replace("\n", "\r\n  ")) == read.ids(plain)
    assert "3 reports read before" in read.said


def test_shards_join_into_one_run_in_which_a_failure_counts(read):
    first = report(case("a", FAILURE), case("b"), stamp="2024-05-01T10:00:00")
    second = report(case("a"), case("c"), stamp="2024-05-01T10:00:01")
    assert [row[:3] for row in read.rows(second, first, one_run=True)] == [
        ("2024-05-01T10:00:00", f"XmlSuite::{name}", verdict)
        for name, verdict in [("a", "fail"), ("b", "pass"), ("c", "pass")]
    ]
    assert (
        read.ids(first, second, one_run=True)
        == read.ids(second, first, one_run=True)
        != read.ids(first)
    )


def test_reports_that_share_no_test_are_pointed_to_one_run(read):
    read.runs(report(case("a")), report(case("a"), case("b")))
    assert "--one-run" not in read.said
    read.runs(report(case("a")), report(case("b")))
    assert "--one-run" in read.said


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


def test_a_jest_title_that_stands_twice_is_no_retry(read):
    suite = report(case("adds", FAILURE, "sum"), case("adds", "", "sum"), suite="src\\sum.test.js")
    assert read.verdicts(f'<testsuites name="jest tests">{suite}</testsuites>') == {
        "src/sum.test.js::sum::adds": "fail"
    }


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


def test_build_errors_and_nameless_cases_are_shown_and_are_not_tests(read):
    cases = [
        case("[build failed]", "<error/>", "a/b"),
        '<testcase time="0"/>',
        case("TestA", "", "a/c"),
    ]
    assert read.verdicts(report(*cases)) == {"a/c::TestA": "pass"}
    assert "1 collection or build error: 'a/b::[build failed]'" in read.said
    assert "1 case with no name" in read.said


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
