"""The docs keep step with the code."""

import re
import shutil
import subprocess
import sys

import click
import pytest

from pytest_dynamic_tcp.cli import main
from pytest_dynamic_tcp.cli.analysis.evaluation import COLUMNS, METRICS
from pytest_dynamic_tcp.plugin.declarations import Hooks
from pytest_dynamic_tcp.plugin.settings import OPTIONS
from tests.project import CHECKOUT

DOCS = CHECKOUT / "docs"
PAGES = [*sorted(CHECKOUT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
OPTIONS_PAGE = (DOCS / "reference/options.md").read_text(encoding="utf-8")
COMMAND_PAGE = (DOCS / "reference/command.md").read_text(encoding="utf-8")


def _choices(option):
    """The words that an option accepts, if it is a choice among those."""
    words = re.split(", | or ", option.values.description)
    return words if all(" " not in word for word in words) and "true" not in words else []


def test_the_reference_has_a_row_for_each_option_and_no_other():
    rows = re.findall(
        r"^\| ?`?(\w*)`? \| ?`?(--tcp-[\w-]+|)`? \| (.*?) \| .* \|$", OPTIONS_PAGE, re.M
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
    assert markers == re.findall(r"@pytest\.mark\.(\w+)", OPTIONS_PAGE)
    assert hooks == re.findall(r"def (pytest_\w+)", OPTIONS_PAGE)


@pytest.mark.parametrize("name", main.commands)
def test_each_command_is_documented_with_its_flags_and_has_an_example(name):
    common, *sections = COMMAND_PAGE.split("\n## ")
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
    assert [key for key in [*COLUMNS, *METRICS] if f"`{key}`" not in COMMAND_PAGE] == []


def links_in(page):
    """Each link to a file of the project, as that file and the anchor in it."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(CHECKOUT).as_posix())
def test_links_lead_somewhere(page):
    for target, anchor in links_in(page):
        assert target.exists()
        assert not anchor or anchor in anchors_in(target)


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert set(DOCS.rglob("*.md")) - {target for target, _ in links_in(index)} == {index}


def test_the_pages_that_the_code_names_exist():
    sources = [*(CHECKOUT / "pytest_dynamic_tcp").rglob("*.py"), *CHECKOUT.glob("benchmarks/*.py")]
    text = "".join(file.read_text(encoding="utf-8") for file in sources)
    named = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert named
    assert [name for name in named if not (CHECKOUT / name).exists()] == []


@pytest.mark.skipif(not shutil.which("perl"), reason="the tutorial edits a file with perl")
def test_the_commands_of_the_tutorial_print_what_it_shows(project):
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    installation, *commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).splitlines()
    assert installation.endswith("pip install -q .")  # The plugin is installed here already.
    done = subprocess.run(
        ["sh", "-c", "\n".join(commands)],
        cwd=CHECKOUT,
        env=project.environment(HOME=str(project.root)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "warning" not in done.stdout
    for line in "".join(re.findall(r"```text\n(.*?)```", text, re.S)).splitlines():
        if line.startswith("dynamic-tcp: first failure"):  # Its place and its times vary.
            place = re.search(r"first failure at test (\d+) of 42.* order: test 29,", done.stdout)
            assert place, done.stdout
            assert int(place[1]) <= 14
        else:
            assert line in done.stdout.splitlines()


def test_the_demo_finds_a_new_fault_sooner_and_stays_green_over_a_hidden_dependency():
    out = subprocess.check_output([sys.executable, CHECKOUT / "docs/example/demo.py"], text=True)
    plain, ours = map(int, re.findall(r"test +(\d+), after", out))
    assert (plain, ours < 10) == (29, True)
    assert "it needs tests/test_wishlist.py::test_add" in out
    assert out.endswith("exit code 0\n")
