import html
import json
import os
import re
import shutil
import subprocess

import pytest

from pytest_dynamic_tcp.store.run import History
from tests.cli.analysis.test_gains import measured_run
from tests.cli.html_report.histories import history_of, rendered

MARKUP = "<script>document.title='x'</script><img src=x>"
WIDTHS = {"desktop": 1280, "phone": 380}
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The report allows no scripts, so a page around it takes the measurements.
MEASURE = """
onload = () => {
  const facts = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    const style = frame.contentWindow.getComputedStyle(page.body);
    facts[frame.name] = {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      scrolling: all(".scroll").filter(box => box.scrollWidth > box.clientWidth).length,
      ends: all(".runs").map(strip => strip.getBoundingClientRect().right),
      sections: all("section").map(section => section.id),
      leads: all(".lead").map(lead => lead.innerText),
      redRuns: all("#measured table:first-of-type tbody tr").length,
      foreign: all("script, img").length,
      names: all("#by-test .name").map(name => name.textContent),
      marks: all("#by-test .failed").map(path => path.getBoundingClientRect().height),
      curves: all(".chart path[fill=none]").map(path => path.getBoundingClientRect().width),
      colours: [style.color, style.backgroundColor],
    };
  }
  document.body.textContent = JSON.stringify(facts);
};
"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """The facts of several pages, from one start of the browser, which is slow."""
    lines = {MARKUP: "F.Fr" * 50, f"{'a/' * 100}.py::{'W' * 250}": "F.F." * 50, "green": "." * 200}
    histories = {"long names": History("W" * 200, history_of(lines, label=["W" * 300] * 200).runs)}
    for runs in 1, 9, 1000:
        histories[runs] = History("shop", [measured_run(n, red=n % 3 == 2) for n in range(runs)])
    return facts_in_browser(histories, tmp_path_factory.mktemp("browser"), "light")


@pytest.fixture
def facts(pages):
    return pages["long names"]


def facts_in_browser(histories, folder, scheme):
    """Return the facts that `MEASURE` finds, by the history's key and then by device."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("no Chromium on PATH")
    reports = {key: html.escape(rendered(history)) for key, history in histories.items()}
    frames = [
        f'<iframe name="{key} {device}" width="{width}" srcdoc="{report}"></iframe>'
        for key, report in reports.items()
        for device, width in WIDTHS.items()
    ]
    page = folder / "page.html"
    page.write_text(
        f'<meta charset="utf-8"><script>{MEASURE}</script>{"".join(frames)}', encoding="utf-8"
    )
    command = [browser, *FLAGS, f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    command.append(f"--blink-settings=preferredColorScheme={0 if scheme == 'dark' else 1}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    done = subprocess.run(
        [*command, page.as_uri()], capture_output=True, encoding="utf-8", timeout=120, check=True
    )
    found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    return {key: {device: found[f"{key} {device}"] for device in WIDTHS} for key in histories}


def test_long_names_do_not_widen_the_page(facts):
    assert [facts[device]["overflow"] for device in WIDTHS] == [0, 0]
    assert facts["desktop"]["scrolling"] == 0


def test_in_a_narrow_window_the_newest_runs_are_in_sight(facts):
    assert 200 < max(facts["phone"]["ends"]) < WIDTHS["phone"]


def test_markup_in_a_name_is_shown_and_not_obeyed(facts):
    assert facts["desktop"]["foreign"] == 0
    assert MARKUP in facts["desktop"]["names"]


@pytest.mark.parametrize("device", WIDTHS)
def test_curves_and_failures_are_drawn(facts, device):
    assert [width > 200 for width in facts[device]["curves"]] == [True] * 3
    assert [height > 10 for height in facts[device]["marks"]] == [True, True, False]


def contrast(facts):
    """Return how much brighter the background is than the text."""
    text, background = (
        sum(map(int, re.findall(r"\d+", colour))) / 3 for colour in facts["desktop"]["colours"]
    )
    return background - text


def test_colours_follow_the_readers_scheme(facts, tmp_path):
    assert contrast(facts) > 180
    dark = facts_in_browser({"small": history_of({"a": "F."})}, tmp_path, "dark")
    assert contrast(dark["small"]) < -180


@pytest.mark.parametrize(
    ("runs", "opening", "listed", "curves"),
    [
        (1, "The one run was green", 0, 0),
        (9, "3 of 9 runs were red. At the median, the first failure came at test 1,", 3, 0),
        (1000, "333 of 1,000 runs were red.", 10, 3),
    ],
)
def test_the_page_opens_with_what_was_measured(pages, runs, opening, listed, curves):
    facts = pages[runs]
    desktop = facts["desktop"]
    assert desktop["sections"][:2] == ["measured", "gain"]
    assert desktop["leads"][0].startswith(opening)
    assert (desktop["redRuns"], len(desktop["curves"])) == (listed, curves)
    assert [facts[device]["overflow"] for device in WIDTHS] == [0, 0]
