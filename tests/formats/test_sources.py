import gzip
import zipfile

import pytest

from pytest_dynamic_tcp.formats import limits
from tests.formats.samples import CSV, HEADER, ROWS, case, report, zipped


def test_a_zip_holds_tables_with_their_changes_and_reports(read):
    members = {
        "a/ci.csv": CSV,
        "a/ci.changes.csv": "run,path\n2,x.py\n",
        "b/junit.xml.gz": gzip.compress(report(case()).encode()),
        "__MACOSX/b/._junit.xml": b"\0\5\26\7",
        "coverage.xml": "<coverage/>",
        "older.zip": zipped({}),
    }
    table, reports = read.histories(read.write("artifacts.zip", zipped(members)))
    assert (table.name, table.runs[1].changed) == ("ci", ("x.py",))
    assert (reports.name, reports.runs[0].tests) == ("artifacts", ["XmlSuite::test_a"])
    assert "1 file with no test results" in read.said
    assert "'older.zip'" in read.said


def test_a_folder_is_searched_and_undated_reports_stand_in_the_order_of_their_numbers(read):
    for number in (10, 9):
        read.write(f"ci/build-{number}/junit.xml", report(case(f"test_{number}"), stamp=""))
    read.write("ci/build-11.zip", zipped({"junit.xml": report(case("test_11"), stamp="")}))
    read.write("ci/.venv/junit.xml", report(case("test_hidden")))
    read.write("ci/jacoco.xml", '<!DOCTYPE report PUBLIC "x" "report.dtd"><report/>')
    assert list(read.verdicts(read.folder / "ci")) == [
        "XmlSuite::test_9",
        "XmlSuite::test_10",
        "XmlSuite::test_11",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
        (gzip.compress(CSV.encode())[:-12], "damaged or cut short"),
        (zipped({"a.csv": CSV})[:-12], "damaged or cut short"),
        (CSV.encode("utf-16")[:-1], "line 4: the utf-16-le text is damaged or cut short"),
        (zipped({}), "holds no .csv or .tsv or .xml file"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "other than deflate"),
        (zipped({"[Content_Types].xml": "<Types/>"}), "save it as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_a_history_is_refused(read, content, cause):
    assert cause in read.refusal(content)


def test_a_missing_file_is_refused_with_a_name_that_is_safe_to_print(read):
    assert "gone\\x1b.csv: cannot be read: No such file" in read.refusal(
        read.folder / "gone\x1b.csv"
    )


LARGE = (HEADER + "1,a,pass,1\n" * 60_000).encode()


@pytest.mark.parametrize(
    "content",
    [
        LARGE * 2,
        gzip.compress(LARGE * 2),
        zipped({"a.csv": LARGE, "b.csv": LARGE}),
        zipped({"a.csv.gz": gzip.compress(LARGE), "b.csv.gz": gzip.compress(LARGE)}),
    ],
    ids=["plain", "gzip", "zip", "gzip in zip"],
)
def test_what_unpacks_past_the_limit_is_refused(read, monkeypatch, content):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    assert "more than the limit of 1 MiB unpacked" in read.refusal(content)


def test_a_gzip_is_read_whole_up_to_the_limit_and_refused_one_byte_above(read, monkeypatch):
    content = (CSV + "\n" * 300_000 + "3,last,pass,1").encode()
    monkeypatch.setattr(limits, "MAX_BYTES", len(content))
    assert read.rows(gzip.compress(content)) == [*ROWS, ("3", "last", "pass", 1)]
    assert "more than the limit of" in read.refusal(gzip.compress(content + b"\n"))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_LINES", CSV),
        ("MAX_COLUMNS", CSV),
        ("MAX_CELLS", CSV),
        ("MAX_XML_TAGS", report(case())),
        ("MAX_ZIP_MEMBERS", zipped({f"{number}.csv": CSV for number in range(4)})),
    ],
    ids=["lines", "columns", "cells", "tags", "members"],
)
def test_too_many_parts_are_refused(read, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 3)
    assert "more than the limit of" in read.refusal(content)
