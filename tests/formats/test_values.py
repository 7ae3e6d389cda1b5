import uuid

import pytest

from tests.formats.samples import CSV, HEADER, case, report


def test_a_no_break_space_does_not_make_another_test(read):
    assert read.verdicts(HEADER + "1,a b,pass,1\n2,a\u00a0b,fail,1\n") == {"a b": "fail"}


def with_durations(cells):
    return "run;test;verdict;duration\n" + "".join(f"1;a;pass;{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["1,002.934", "5.704", "1,002"], [1002.934, 5.704, 1002]),
        (["0,25", "1,234"], [0.25, 1.234]),
        (["1.234,5", "2.000", "1\u00a0234,5"], [1234.5, 2000, 1234.5]),
        (["1,002.934", "0,25", "5.704"], [1002.934, 0.25, 5.704]),
        (["1.234", "n/a", "#DIV/0!", "", "2.5E-1"], [1.234, None, None, None, 0.25]),
        (["-1", "inf", "1700000000", "0"], [None, None, None, 0]),
    ],
)
def test_durations_are_read_as_the_file_writes_numbers(read, cells, seconds):
    assert [row[3] for row in read.rows(with_durations(cells))] == seconds


@pytest.mark.parametrize("cells", [["3", "1,234"], ["0,5", "1.234"]])
def test_a_duration_with_two_readings_is_refused(read, cells):
    assert f"line 3: the duration '{cells[1]}' may be 1.234 or 1234" in read.refusal(
        with_durations(cells)
    )


def test_a_file_that_has_grown_keeps_the_ids_of_its_runs(read):
    before, after = read.ids(CSV), read.ids(CSV + "3,new,pass,1\n")
    assert after[:2] == before
    assert len({uuid.UUID(run_id).hex for run_id in after}) == 3


def test_label_name_verdict_and_duration_each_change_the_id(read):
    rows = ["1,a,pass,1", "2,a,pass,1", "1,b,pass,1", "1,a,fail,1", "1,a,pass,2"]
    assert len({read.ids(HEADER + row)[0] for row in rows}) == len(rows)


def test_the_ids_of_imported_runs_never_change(read):
    """Stores hold these ids. With other ones, a file that was imported before would count twice."""
    assert [read.ids(CSV)[0], *read.ids(report(case()))] == [
        "56fd4b58495a5d229bb3de702478a8d1",
        "9b78b3a8b77a54f686d2a91e4f37d538",
    ]
