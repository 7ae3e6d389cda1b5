"""Which statements may do more at import than bind a name."""

import pytest

from pytest_dynamic_tcp.impact.fingerprinting import fingerprint_of


@pytest.mark.parametrize(
    ("source", "has_effect"),
    [
        ("X = len('a')", False),
        ("X = open('a')", True),
        ("X = build()", True),
        ("import re\nX = re.compile('a')", False),
        ("from re import compile as make\nX = make('a')", False),
        ("import mine as re\nX = re.compile('a')", True),
        ("def len(x): pass\nX = len('a')", True),
        ("import os\nX = os.environ.get('A')", False),
        ("import os\nX = os.environ.pop('A')", True),
        ("@size.setter\ndef size(): pass", False),
        ("@app.route('/')\ndef view(): pass", True),
    ],
)
def test_only_the_calls_that_are_known_to_be_pure_have_no_effect(source, has_effect):
    assert fingerprint_of(source.encode(), "m.py").definitions[-1].has_effect == has_effect


def test_only_the_bases_from_outside_the_standard_library_are_kept():
    source = b"import abc\nfrom orm import Model\nclass A(abc.ABC, dict, Model, Own): pass"
    assert fingerprint_of(source, "m.py").definitions[-2].sources == ["orm:Model", ":Own"]
