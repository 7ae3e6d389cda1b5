from html.parser import HTMLParser

from pytest_dynamic_tcp.cli.html_report.page import render_report
from pytest_dynamic_tcp.store.notes.dependence import KnownOutcomes
from pytest_dynamic_tcp.store.run import History, Run, Verdict

LETTERS = {".": Verdict.PASS, "F": Verdict.FAIL, "r": Verdict.FLAKY, "s": Verdict.NONE}


def history_of(lines, seconds=None, **columns):
    """From a line of letters per test. Each keyword gives a field of `Run` for every run."""
    runs = []
    for number, letters in enumerate(zip(*lines.values(), strict=True)):
        fields = {"label": f"run {number}"} | {
            name: values[number] for name, values in columns.items()
        }
        verdicts = bytes(LETTERS[letter] for letter in letters)
        durations = seconds or [1.0] * len(lines)
        runs.append(
            Run(str(number), tests=list(lines), verdicts=verdicts, durations=durations, **fields)
        )
    return History("suite", runs)


def rendered(history, on_run=lambda: None):
    return render_report(history, on_run, dependencies=(), outcomes=KnownOutcomes.empty())


class Page(HTMLParser):
    """The report of a history. `page[section]` is the text of a section."""

    def __init__(self, history):
        super().__init__()
        self.tags, self.attributes, self._section, self._texts = set(), [], "header", {}
        self.feed(rendered(history))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs
        if tag == "section":
            self._section = dict(attrs)["id"]
        if tag in ("td", "th"):
            self.handle_data(" ")

    def handle_data(self, data):
        self._texts[self._section] = self._texts.get(self._section, "") + data

    def __getitem__(self, section):
        return " ".join(self._texts[section].split())
