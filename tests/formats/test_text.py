import pytest

from pytest_dynamic_tcp.formats.text import Text
from tests.formats.samples import HEADER


@pytest.mark.parametrize(
    ("name", "encoding"), [("test_привет", "cp1251"), ("test_čas", "cp1250"), ("日本語", "cp932")]
)
def test_a_name_in_an_uncertain_code_page_is_refused(read, name, encoding):
    message = read.refusal((HEADER + f"1,a,pass,1\n1,{name},pass,1\n").encode(encoding))
    assert "line 3" in message
    assert "save the file as UTF-8" in message


def test_an_uncertain_code_page_does_no_harm_in_a_spare_column(read):
    assert read.verdicts("run,test,verdict,note\n1,a,pass,привет\n".encode("cp1251")) == {
        "a": "pass"
    }


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_lines_are_counted_whatever_they_end_in(end):
    text = Text("file", end.join([b"a", b"b", b"c"]))
    assert [text.line_at(text.data.index(letter)) for letter in b"abc"] == [1, 2, 3]
