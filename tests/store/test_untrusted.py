import math
from collections.abc import Mapping, Sequence

import pytest

from pytest_dynamic_tcp.store.measurement import FailureTime
from pytest_dynamic_tcp.store.run import Verdict
from pytest_dynamic_tcp.store.untrusted import read_as


@pytest.mark.parametrize(
    ("kind", "stored", "value"),
    [
        (FailureTime, [3, None], FailureTime(3, None)),
        (FailureTime, {"seconds": 1, "place": 3, "later": 0}, FailureTime(3, 1.0)),
        (Mapping[str, Sequence[Verdict]], {"a": [1]}, {"a": [Verdict.FAIL]}),
        (list[tuple[str, bool]], [[7, 1]], [("7", True)]),
    ],
)
def test_a_value_that_fits_gets_its_type(kind, stored, value):
    assert repr(read_as(kind, stored)) == repr(value)


@pytest.mark.parametrize(
    ("kind", "stored"),
    [
        (FailureTime, [3]),
        (FailureTime, [3, 1, 1]),
        (FailureTime, {"place": 3}),
        (FailureTime, [math.inf, 1]),
        (list[float], [-1]),
        (list[float], [math.nan]),
        (list[float], [10**999]),
        (list[Verdict], [9]),
        (dict[str, int], []),
        (list[int], None),
    ],
)
def test_a_value_of_which_any_part_does_not_fit_gives_none(kind, stored):
    assert read_as(kind, stored) is None
