"""The scores of the user's hook."""

import pytest

from pytest_dynamic_tcp.plugin.collection.description import HOOK, static_scores
from pytest_dynamic_tcp.plugin.settings import Settings


@pytest.fixture
def scores_for(inline):
    def scores_for(answer):
        inline.makepyfile("def test_a(): pass\ndef test_b(): pass")
        items, _ = inline.inline_genitems("-p", "pytest_dynamic_tcp.plugin.declarations")
        config = items[0].config
        config.pluginmanager.register(type("Scores", (), {HOOK: lambda self: answer})())
        return static_scores(config, Settings(dir=inline.path), items)

    return scores_for


@pytest.mark.parametrize(("answer", "scores"), [(None, None), (range(2), [0.0, 1.0])])
def test_the_hook_gives_a_number_for_each_item_or_nothing(scores_for, answer, scores):
    assert scores_for(answer) == scores


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ("12", "must return a list of numbers"),
        ([1], "returned 1 scores for 2 items"),
        ([1, float("nan")], "returned NaN for .*test_b"),
    ],
)
def test_any_other_answer_is_a_usage_error(scores_for, answer, complaint):
    with pytest.raises(pytest.UsageError, match=complaint):
        scores_for(answer)
