import csv
import gzip
import io

import pytest

from tests.formats.samples import HEADER
from tests.shared_data import data_folder


@pytest.mark.parametrize(
    "names", [["007", "7", "1.50"], ["NA", "null", "nan"], ["True", "false"], ["'a' b", "unknown"]]
)
def test_names_stay_text(read, names):
    rows = read.rows(HEADER + "".join(f"{name},{name},pass,1\n" for name in names))
    assert [row[:2] for row in rows] == [(name, name) for name in names]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,a,maybe,1\n1,a,also,1\n", "line 2: the verdict 'maybe' is not known"),
        ("1,a,1,1\n", "line 2: the verdict '1' could mean a pass or a failure"),
        ('\n1,"a\nb",pass,1\n\n1,c,pa', "line 6: the verdict 'pa'"),
        ("1,a,pass,1\r\n1,,pass,1\r\n", "line 3: the test is empty"),
        (",a,pass,1\n", "line 2: the run is empty"),
        ("1,a,pass,1\n1,a,pass,about 3\n", "line 3: the duration 'about 3' is not a number"),
        ("1,a,pass,0,25\n", "line 2: more fields than the header's 4"),
        ("1,a,pass,1\n1,a[1,2,3],pass,1\n", "line 3: more fields"),
        ('1,a,pass,1\n1,"b,pass,1\n', "line 3: a quote is not closed"),
        ('1,"a,pass,1\n1,"b",pass,1\n', "line 2: a quote is not closed"),
        ('1, "a" ,pass,"1" \n1,"b" ,pa,1\n', "line 3: the verdict 'pa'"),
        ("1,a,pass,1, \n1,b,pa,1,\n", "line 3: the verdict 'pa'"),
        ("1,a,pass,1\n\0\0\0", "line 3: holds a zero byte"),
        ("1,a,\x1b[31mred,1\n", "line 2: the verdict '\\x1b[31mred'"),
    ],
)
def test_a_bad_row_is_refused_with_file_line_and_cause(read, rows, message):
    assert read.refusal(HEADER + rows).startswith(f"{read.folder / 'file0'}, {message}")


def test_a_bad_row_is_found_after_a_very_long_name(read):
    rows = f"1,{'x' * 10**6},pass,1\n1,b,maybe,1\n"
    assert "line 3: the verdict 'maybe'" in read.refusal(HEADER + rows)


@pytest.mark.parametrize("name", ["abb-paintcontrol", "deeplearning4j", "pytest-status-cli"])
def test_a_real_history_reads_as_the_csv_module_reads_it(read, name):
    path = data_folder("histories") / f"{name}.csv.gz"
    _, *rows = csv.reader(io.StringIO(gzip.decompress(path.read_bytes()).decode()))
    assert read.rows(path) == [
        (run, test, verdict, float(seconds)) for run, test, verdict, seconds in rows
    ]


def test_a_stray_quote_in_an_unused_column_swallows_no_rows(read):
    content = 'run,test,verdict,note\n1,a,pass,"oops\n1,b,fail,"fine"\n'
    assert "line 2: a quote is not closed" in read.refusal(content)


def test_a_file_that_is_cut_off_inside_a_quote_is_refused(read):
    assert "line 2: a quote is not closed" in read.refusal(HEADER + '1,a,pass,"1')
