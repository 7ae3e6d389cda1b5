import gzip
import unicodedata
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.formats.errors import InputError
from tests.formats.samples import CSV, HEADER, ROWS, case, report, zipped

SAVED = {
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "cp1252": CSV.encode("cp1252"),
    "split accents": unicodedata.normalize("NFD", CSV),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "semicolons": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "spaces": CSV.replace(",", " , "),
    "header case": CSV.replace(HEADER, "RUN,Test ,Verdict,Duration (s)\n"),
    "title": "Nightly results\n\nexported,today\n" + CSV,
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "empty rows": CSV.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": HEADER + CSV.removeprefix(HEADER).replace("\n", ",\n"),
    "another column": CSV.replace("\n", ',"a, b"\n'),
    "other words": CSV.replace("pass", "OK").replace("fail,1", "error,1").replace("fail", "FAILED"),
    "reversed columns": "\n".join(",".join(line.split(",")[::-1]) for line in CSV.splitlines()),
    "gzip": gzip.compress(CSV.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_saved_another_way_gives_the_same_rows_and_ids(read, way):
    assert read.rows(SAVED[way]) == ROWS
    assert read.ids(SAVED[way]) == read.ids(CSV)


def test_a_clean_file_gives_undated_runs_and_no_notice(read):
    (history,) = read.histories(read.write("nightly.v2.CSV.gz", gzip.compress(CSV.encode())))
    assert history.name == "nightly.v2"
    assert [(run.started, run.order, run.durations.typecode) for run in history.runs] == [
        (None, None, "d")
    ] * 2
    assert read.notices == []


def test_a_format_that_is_given_overrides_detection(read):
    both = "run,test,Name,Cycle,verdict\n1,a,b,2,1\n"
    assert read.rows(both, format="abb") == [("2", "b", "fail", None)]
    assert "no column BuildId or Cycle" in read.refusal(CSV, format="abb")
    assert "not well-formed XML" in read.refusal(CSV, format="junit")


def test_a_broken_report_in_a_folder_stops_the_whole_import(read):
    read.write("ci/a.xml", report(case()))
    read.write("ci/b.xml", report(case())[:-5])
    assert "b.xml, line 3: the XML is cut short" in read.refusal(read.folder / "ci")


def test_a_header_alone_is_a_history_with_no_runs(read):
    assert read.runs(HEADER) == []
    assert "holds no verdicts" in read.said


def test_changed_files_come_from_the_file_beside_the_history(read):
    history = read.write("ci.csv.gz", gzip.compress(CSV.encode()))
    changes = read.write("ci.changes.csv", "run;path\n2;src\\a.py\n2;./b.py\n2;b.py\n9;c.py\n")
    assert [run.changed for run in read.runs(changes, history)] == [(), ("src/a.py", "b.py")]
    assert "1 run not in the history: '9'" in read.said
    assert "name the history beside it" in read.refusal(changes)


SOUND = [
    CSV.encode(),
    report(case(), suite="pytest").encode(),
    gzip.compress(CSV.encode(), mtime=0),
    zipped({"a.csv": CSV}),
]


@given(
    sound=st.sampled_from(SOUND),
    start=st.integers(0, 150),
    length=st.integers(0, 40),
    noise=st.binary(max_size=4),
)
def test_a_damaged_file_raises_nothing_but_an_input_error(read, sound, start, length, noise):
    with suppress(InputError):
        read.histories(sound[:start] + noise + sound[start + length :])


def test_one_run_says_that_it_leaves_the_runs_of_a_table_apart(read):
    assert len(read.runs(CSV, one_run=True)) == 2
    assert "--one-run joins JUnit reports only" in read.said
