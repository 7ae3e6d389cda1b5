import gzip

from tests.formats.samples import case, report

FAILURE = "<failure/>"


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


def test_a_jest_title_that_stands_twice_is_no_retry(read):
    suite = report(case("adds", FAILURE, "sum"), case("adds", "", "sum"), suite="src\\sum.test.js")
    assert read.verdicts(f'<testsuites name="jest tests">{suite}</testsuites>') == {
        "src/sum.test.js::sum::adds": "fail"
    }


def test_build_errors_and_nameless_cases_are_shown_and_are_not_tests(read):
    cases = [
        case("[build failed]", "<error/>", "a/b"),
        '<testcase time="0"/>',
        case("TestA", "", "a/c"),
    ]
    assert read.verdicts(report(*cases)) == {"a/c::TestA": "pass"}
    assert "1 collection or build error: 'a/b::[build failed]'" in read.said
    assert "1 case with no name" in read.said


def test_a_skipped_test_does_not_hide_that_two_reports_share_one(read):
    read.runs(report(case("a")), report(case("a"), case("b", "<skipped/>")))
    assert "--one-run" not in read.said
