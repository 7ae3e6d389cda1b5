import csv
import io
import math

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pytest_dynamic_tcp.formats.csv.export import write_csv
from pytest_dynamic_tcp.formats.values import csv_cell
from pytest_dynamic_tcp.store.keys import storable
from pytest_dynamic_tcp.store.run import Run, Verdict
from pytest_dynamic_tcp.store.schema import as_stored
from tests.formats.samples import CSV, HEADER

AWKWARD = [
    "=cmd()",
    "'",
    "''a",
    "'=a",
    " a",
    "a ",
    "a\nb",
    "a\rb",
    '"',
    "NA",
    "null",
    "007",
    "\x1b[31m",
    "e\u0301",
    "\x1a",
]
# `st.text` would first spend seconds on a table of all characters.
characters = st.sampled_from("'=\" ,;\t\r\n\ufeff\u00a0\\a1") | st.integers(0, 0x10FFFF).map(chr)
names = (st.sampled_from(AWKWARD) | st.lists(characters, max_size=5).map("".join)).map(storable)
results = st.tuples(names, st.sampled_from([0, 1]), st.one_of(st.just(math.nan), st.floats(0, 1e6)))


def exported(*runs, **options):
    stream = io.StringIO(newline="")
    write_csv(runs, stream, **options)
    return stream.getvalue()


def run_of(label, *tests):
    return Run("id", label, tests, bytes(len(tests)), [1.0] * len(tests))


@given(
    history=st.dictionaries(
        names, st.lists(results, min_size=1, max_size=5), min_size=1, max_size=3
    )
)
@example(history={name: [(name, 0, math.nan)] for name in AWKWARD})
def test_export_then_import_gives_the_same_history(read, history):
    runs = []
    for label, rows in history.items():
        tests, verdicts, seconds = zip(*rows, strict=True)
        runs.append(Run("id", label, list(tests), bytes(verdicts), as_stored(seconds)))

    def content(run):
        return (
            run.label,
            run.tests,
            run.verdicts,
            [repr(seconds) for seconds in as_stored(run.durations)],
        )

    assert list(map(content, read.runs(exported(*runs)))) == list(map(content, runs))


def test_an_imported_run_keeps_its_id_through_the_store_and_an_export(read):
    runs = read.runs(CSV + "2,test_c,pass,0.123456\n")
    stored = [
        Run(run.id, run.label, run.tests, run.verdicts, as_stored(run.durations)) for run in runs
    ]
    assert read.ids(exported(*stored)) == [run.id for run in runs]


def test_rows_stand_in_the_order_of_execution_and_only_with_a_verdict(read):
    verdicts = bytes([Verdict.FLAKY, Verdict.NONE, Verdict.FAIL])
    run = Run("id", "7", ["a", "b", "c"], verdicts, as_stored([0.1, 1, math.nan]), order=[2, 1, 0])
    assert exported(run) == HEADER + "7,c,fail,\n7,a,pass,0.1\n"


def test_runs_that_share_a_label_stay_apart():
    text = exported(*(run_of(label, "a") for label in ["1", "1 (2)", "1", "1", "1 (3)"]))
    assert [row["run"] for row in csv.DictReader(io.StringIO(text))] == [
        "1",
        "1 (2)",
        "1 (3)",
        "1 (4)",
        "1 (3) (2)",
    ]


@pytest.mark.parametrize("name", ["=cmd()", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1"])
def test_a_formula_is_written_as_text(name):
    _, row = csv.reader(io.StringIO(exported(run_of(name, name)), newline=""))
    assert row[:2] == [f"'{name}"] * 2


@pytest.mark.parametrize("name", ["tests/test_a.py::test_b[x=1]", "78082", "größe"])
def test_an_ordinary_name_needs_no_guard(name):
    assert csv_cell(name) == name


def test_a_terminal_is_shown_escapes_and_does_not_get_them():
    assert (
        exported(run_of("\a", "a\x1b[2J"), terminal=True) == HEADER + "\\x07,a\\x1b[2J,pass,1.0\n"
    )
