import pytest

from tests.formats.samples import CSV


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\nrun,test,duration\n1,a,1\n", "line 2: the header has no column verdict"),
        ("run,test,verdict,Verdict\n", "line 1: two columns are called 'verdict'"),
        ("1,a,pass,1\n", "found no header"),
    ],
)
def test_a_bad_header_is_refused(read, content, message):
    assert message in read.refusal(content)


def test_a_separator_inside_a_quoted_title_ends_no_field(read):
    assert read.verdicts('"a, b",run,test,"verdict"\nx,1,a,pass\n') == {"a": "pass"}


def test_a_title_that_the_user_gives_no_longer_names_another_column(read):
    refusal = read.refusal(CSV, columns={"test": "run"})
    assert "the header has no column run (give --column)" in refusal


def test_one_title_cannot_be_given_to_two_columns(read):
    assert "one header to two columns" in read.refusal(CSV, columns={"run": "a", "test": "A"})
