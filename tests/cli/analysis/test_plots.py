import pandas as pd
import pytest
from defusedxml import ElementTree

pytest.importorskip("matplotlib")

from pytest_dynamic_tcp.cli.analysis.plots import comparison_figure, paper_figure, save_plot

PAPER = ["optimal", "random", "worst", "optimal+cp", "random+cp", "worst+cp"]


def scores_of(histories, strategies):
    """The median APFD's first decimal is the strategy's number, and its second the history's."""
    rows = [
        (history, strategy, str(run), apfd := s / 10 + h / 100 + offset, apfd + 0.2, apfd + 0.4)
        for h, history in enumerate(histories, 1)
        for s, strategy in enumerate(strategies, 1)
        for run, offset in enumerate([-0.001, 0, 0.005])
    ]
    return pd.DataFrame(
        rows, columns=["history", "strategy", "run", "apfd", "apfdc", "first_failure"]
    )


def medians(axes, along):
    return [round(float(line.get_xydata()[0, along]), 4) for line in axes.lines if is_median(line)]


def is_median(line):
    return (
        line.get_linewidth() == 1.5 and line.get_linestyle() == "-" and len(line.get_xdata()) == 2
    )


def test_the_papers_figure_has_statics_above_and_cp_below():
    figure = paper_figure(scores_of(["z", "a"], PAPER).sort_values("strategy", kind="stable"))
    assert [(axes.get_title(), medians(axes, 1)) for axes in figure.axes] == [
        ("Static: optimal", [0.11, 0.12]),
        ("Static: random", [0.21, 0.22]),
        ("Static: worst", [0.31, 0.32]),
        ("Optimal + dynamic: CP", [0.41, 0.42]),
        ("Random + dynamic: CP", [0.51, 0.52]),
        ("Worst + dynamic: CP", [0.61, 0.62]),
    ]
    assert [label.get_text() for label in figure.axes[3].get_xticklabels()] == ["z", "a"]


def test_a_comparison_has_a_box_for_each_history_strategy_and_metric():
    figure = comparison_figure(scores_of(["z", "a"], ["ours", "collected"]))
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels == ["z", "ours", "collected", "a", "ours", "collected"]
    assert [medians(axes, 0) for axes in figure.axes] == [
        [0.11, 0.21, 0.12, 0.22],
        [0.31, 0.41, 0.32, 0.42],
        [0.51, 0.61, 0.52, 0.62],
    ]


@pytest.mark.parametrize(("name", "start"), [("a.PDF", b"%PDF"), ("a", b"\x89PNG")])
def test_the_format_follows_the_suffix(tmp_path, name, start):
    save_plot(scores_of(["a"], ["ours"]), tmp_path / name, paper=False)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_an_unknown_suffix_is_refused_and_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="'docx' is not supported"):
        save_plot(scores_of(["a"], ["ours"]), tmp_path / "a.docx", paper=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("paper", [True, False])
def test_names_stay_text(tmp_path, paper):
    save_plot(
        scores_of([r"$\nope$<b>", "a\x1b\nb", "x" * 300 + "end"], ["optimal"]),
        tmp_path / "a.svg",
        paper=paper,
    )
    texts = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert {r"$\nope$<b>", r"a\x1b\nb", "x" * 23 + "…" + "x" * 9 + "end"} <= texts
