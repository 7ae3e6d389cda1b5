from types import SimpleNamespace

import pytest

from pytest_dynamic_tcp import wording
from pytest_dynamic_tcp.wording import (
    abbreviated_list,
    command_line,
    duration,
    percent,
    printable,
    shortened,
)


def test_small_and_large_shares_are_not_rounded_to_none_or_all():
    shares = [0, 0.0001, 0.034, 0.5, 0.996, 0.9999, 1]
    assert list(map(percent, shares)) == ["0%", "<0.1%", "3.4%", "50%", "99.6%", ">99.9%", "100%"]


def test_durations_get_a_fitting_unit():
    assert list(map(duration, [0.0123, 0.9999, 150, 9000])) == [
        "12.3 ms",
        "1.0 s",
        "2.5 min",
        "2.5 h",
    ]


def test_a_long_list_is_abbreviated():
    assert abbreviated_list(["a", "b"]) == "a, b"
    assert abbreviated_list(list("abcde")) == "a, b, c and 2 more"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("größe", "größe"),
        ("a\x1b[2J\n", "a\\x1b[2J\\n"),
        (" ::error::x", " \\x3a:error::x"),
        ("a ##[group] ##vso[task]", "a #\\x23[group] #\\x23vso[task]"),
    ],
)
def test_what_a_terminal_or_a_ci_runner_would_obey_is_escaped(text, shown):
    assert printable(text) == shown


def test_a_long_name_loses_its_middle():
    assert shortened("abcdefghijkl", 9) == "abcde…jkl"


@pytest.mark.parametrize(
    ("platform", "line"), [("linux", "pytest 'a b' 'c[1]'"), ("win32", 'pytest "a b" "c[1]"')]
)
def test_a_command_is_quoted_for_the_systems_shell(monkeypatch, platform, line):
    monkeypatch.setattr(wording, "sys", SimpleNamespace(platform=platform))
    assert command_line(["pytest", "a b", "c[1]"]) == line
