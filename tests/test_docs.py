"""The docs keep step with the code."""

import re
import subprocess
import sys

import click
import pytest

from pytest_dynamic_tcp.cli import main
from pytest_dynamic_tcp.cli.analysis.evaluation import COLUMNS, METRICS
from pytest_dynamic_tcp.plugin.declarations import Hooks
from pytest_dynamic_tcp.plugin.settings import OPTIONS
from tests.project import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
TEXT = {page.name: page.read_text(encoding="utf-8") for page in PAGES}


def _choices(option):
    """The words that an option accepts, if it is a choice among those."""
    words = re.split(", | or ", option.values.description)
    return words if all(" " not in word for word in words) and "true" not in words else []


def test_the_reference_has_a_row_for_each_option_and_no_other():
    rows = re.findall(
        r"^\| ?`?(\w*)`? \| ?`?(--tcp-[\w-]+|)`? \| (.*?) \| .* \|$", TEXT["reference.md"], re.M
    )
    assert [row[:2] for row in rows] == [
        (option.ini * option.has_ini, option.flag * option.has_flag) for option in OPTIONS
    ]
    for option, (_, _, values) in zip(OPTIONS, rows, strict=True):
        if choices := _choices(option):
            assert re.findall(r"`(.*?)`", values) == choices


def test_the_reference_has_the_marker_and_the_hook(project):
    markers = re.findall(r"@pytest\.mark\.(\w+): pytest-dynamic-tcp", project.run("--markers").out)
    hooks = [name for name in vars(Hooks) if name.startswith("pytest_")]
    assert markers == re.findall(r"@pytest\.mark\.(\w+)", TEXT["reference.md"])
    assert hooks == re.findall(r"def (pytest_\w+)", TEXT["reference.md"])


@pytest.mark.parametrize("name", main.commands)
def test_each_command_is_documented_with_its_flags_and_has_an_example(name):
    common, *sections = TEXT["command.md"].split("\n## ")
    (section,) = (text for text in sections if text.startswith(f"{name}\n"))
    flags = [
        flag
        for option in main.commands[name].params
        if isinstance(option, click.Option)
        for flag in option.opts
    ]
    assert [flag for flag in flags if not re.search(f"`{flag}[` ]", common + section)] == []
    assert f"dynamic-tcp {name} " in main.commands[name].help.partition("Example:")[2]


def test_the_json_keys_are_documented():
    assert [key for key in [*COLUMNS, *METRICS] if f"`{key}`" not in TEXT["command.md"]] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXT[page.name]):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"^#+ (.*)", TEXT.get(target.name, ""), re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
        ]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in TEXT["README.md"]] == []


def test_the_demo_finds_a_new_fault_sooner_and_stays_green_over_a_hidden_dependency():
    out = subprocess.check_output([sys.executable, CHECKOUT / "docs/example/demo.py"], text=True)
    plain, ours = map(int, re.findall(r"test +(\d+), after", out))
    assert (plain, ours < 10) == (29, True)
    assert "it needs tests/test_wishlist.py::test_add" in out
    assert out.endswith("exit code 0\n")
