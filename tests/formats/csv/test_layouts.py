from datetime import datetime, timezone

from tests.formats.samples import HEADER, zipped

ABB = "Id;Name;Duration;CalcPrio;LastRun;LastResults;Verdict;Cycle\n"


WESTERMO = (
    "jid system sessiontype rel sstarted sduration fgstate oid tid "
    "path parameters result ostarted oduration"
)


def test_names_become_keys(read):
    windows, long = read.verdicts(
        HEADER + f"1,tests\\test_a.py::test_b,pass,1\n1,{'x' * 10**6},pass,1\n"
    )
    assert (windows, len(long)) == ("tests/test_a.py::test_b", 500)


def test_repeats_stay_and_skipped_rows_are_left_out(read):
    rows = read.rows(HEADER + "1,a,fail,1\n1,b,skipped,0\n1,a,pass,2\n2,b,xfail,0\n")
    assert rows == [("1", "a", "fail", 1), ("1", "a", "pass", 2)]
    assert "2 rows of skipped tests" in read.said


def test_scattered_rows_are_gathered_into_their_runs(read):
    rows = read.rows(HEADER + "b,x,pass,1\na,x,fail,1\nb ,y,pass,1\n")
    assert [row[:2] for row in rows] == [("b", "x"), ("b", "y"), ("a", "x")]
    assert "do not stand together" in read.said


def test_a_file_that_looks_newest_first_gets_a_notice(read):
    assert [run.label for run in read.runs(HEADER + "10,a,pass,1\n9,a,pass,1\n")] == ["10", "9"]
    assert "run numbers fall" in read.said


def test_durations_are_optional(read):
    assert read.rows("run,test,verdict\n1,a,pass") == [("1", "a", "pass", None)]
    assert "no duration column" in read.said


def test_abb_has_milliseconds_numbered_cycles_and_failures_above_zero(read):
    rows = (
        "1;78;1500;0;2016-02-15;[0, 1];2;10\n2;78;1,002.934;0;2016-02-14;[];0;9\n3;79;;0;;[];1;10\n"
    )
    assert read.rows(ABB + rows) == [
        ("9", "78", "pass", 1.002934),
        ("10", "78", "fail", 1.5),
        ("10", "79", "fail", None),
    ]


def test_abb_takes_the_build_id_for_the_run_where_there_is_one(read):
    rows = read.rows("Cycle,Verdict,BuildId,Name,Duration\n1,0,900,a,1\n1,0,800,a,1\n")
    assert [row[0] for row in rows] == ["900", "800"]


def test_abb_numbers_survive_a_spreadsheet(read):
    assert read.rows(ABB + "1;78,082;250.0;0;;[];1.0;3.0\n") == [("3", "78082", "fail", 0.25)]


def test_an_abb_verdict_below_zero_is_refused(read):
    assert "line 2: the verdict '-1'" in read.refusal(ABB + "1;78;1;0;;[];-1;1\n")


def test_a_totals_row_is_not_taken_for_a_run(read):
    assert "line 3: this row holds totals" in read.refusal(
        ABB + "1;78;1;0;;[];1;1\nTotal;78;1;0;;;1;1\n"
    )


def outcome(job, day, tid, result, system="system11", kind="N M", parameters="NULL", seconds="2.5"):
    started = day if isinstance(day, str) else f"2020-03-0{day}T22:00:00"
    return (
        f"{job} {system} {kind} {started} 90 NULL 1 {tid} x.py {parameters} {result} NULL {seconds}"
    )


def westermo(*outcomes):
    table = "\n".join([WESTERMO, *outcomes]).replace(" ", "\t")
    return zipped({"data/README.md": "About", "data/test-results.csv": table})


def test_westermo_gives_a_history_for_each_system_with_runs_by_date(read):
    nine, eleven = read.histories(
        westermo(
            outcome(5, 2, 7, 0),
            outcome(6, 1, 7, 1),
            outcome(8, 3, 7, 0, system="system9"),
            outcome(5, 2, 4, 2),
        )
    )
    assert (nine.name, [run.label for run in nine.runs]) == ("system9", ["8"])
    assert eleven.name == "system11"
    assert [(run.label, run.tests, run.verdicts) for run in eleven.runs] == [
        ("6", ["7"], b"\1"),
        ("5", ["7", "4"], b"\0\1"),
    ]
    assert eleven.runs[0].started == datetime(2020, 3, 1, 22, tzinfo=timezone.utc).timestamp()


def test_a_westermo_test_is_a_script_with_its_parameters(read):
    rows = read.rows(
        westermo(outcome(1, 1, 7, 0, seconds="NULL"), outcome(1, 1, 7, 1, parameters="ring=2"))
    )
    assert rows == [("1", "7", "pass", None), ("1", "7[ring=2]", "fail", 2.5)]


def test_westermo_keeps_only_judged_nightly_results_of_the_main_branch(read):
    others = [
        outcome(2, 1, 7, 1, kind="D M"),
        outcome(3, 1, 7, 1, kind="N F"),
        outcome(1, 1, 8, 3),
        outcome(1, 1, 9, "NULL"),
    ]
    assert read.rows(westermo(*others, outcome(1, 1, 7, 0))) == [("1", "7", "pass", 2.5)]
    assert "2 rows not from a nightly session" in read.said
    assert "2 rows with no result" in read.said
    assert read.histories(westermo(*others)) == []


def test_a_westermo_date_that_is_not_iso_is_refused(read):
    message = read.refusal(westermo(outcome(1, 1, 7, 3), outcome(1, "01/02/2020", 7, 0)))
    assert (
        "file0/data/test-results.csv, line 3: sstarted '01/02/2020' is not an ISO time" in message
    )
