"""Splitting a command line as argparse reads it."""

import argparse

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_dynamic_tcp.plugin.arguments import TESTS, split_arguments, words_of

PARSER = argparse.ArgumentParser(allow_abbrev=False)
ACTIONS = {
    flag: action
    for action in (
        PARSER.add_argument("-x", action="count"),
        PARSER.add_argument("-n", "--workers", action="append"),
        PARSER.add_argument("--cov", nargs="?", const=True),
    )
    for flag in action.option_strings
}
PARSER.add_argument(TESTS, nargs="*")
PIECES = ["-x", "-xx", "-n 2", "-n3", "-xn 4", "-xn5", "--workers=6", "--cov", "--cov src", "a.py"]


@pytest.mark.parametrize("dropped", ["x", "workers", "cov", TESTS])
@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=6))
def test_each_word_goes_to_the_option_that_argparse_gives_it_to(dropped, pieces):
    words = " ".join(pieces).split()
    others = {"x", "workers", "cov", TESTS} - {dropped}
    alone = words_of(split_arguments(words, ACTIONS), others)
    expected, found = (vars(PARSER.parse_intermixed_args(each)) for each in (words, alone))
    assert found[dropped] == expected[dropped]
    assert not any(found[name] for name in others)
