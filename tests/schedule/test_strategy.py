import json

import pytest

from pytest_dynamic_tcp.schedule.strategy import (
    AUTO,
    Scheduler,
    Static,
    Strategy,
    parse_history_length,
    parse_k,
)


def test_a_strategy_comes_back_from_the_settings_of_a_run():
    strategy = Strategy(Static.RANDOM, Scheduler.CP, k=AUTO, seed=7)
    restored = Strategy.from_settings(json.loads(json.dumps(strategy._asdict() | {"other": 1})))
    assert restored == strategy
    assert restored.self_tuning
    assert Strategy.from_settings({}) == Strategy()


@pytest.mark.parametrize(
    ("parse", "accepted", "refused"),
    [
        (parse_k, {"0": 0, "0.5": 0.5, "auto": AUTO}, ["-1", "1e7", "nan", "x"]),
        (parse_history_length, {"1": 1, "auto": AUTO}, ["0", "1.5", "9" * 10]),
    ],
)
def test_an_option_takes_auto_or_a_number_in_its_range(parse, accepted, refused):
    assert {text: parse(text) for text in accepted} == accepted
    for text in refused:
        with pytest.raises(ValueError, match=text):
            parse(text)
