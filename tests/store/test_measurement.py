import json

import pytest

from pytest_dynamic_tcp.store.measurement import MEASUREMENT, FailureTime, Measurement, Selection
from tests.store.samples import make_run


def read_back(measurement):
    settings = json.loads(json.dumps({MEASUREMENT: measurement}))
    return Measurement.of(make_run("one", settings=settings))


def test_a_measurement_comes_back_with_its_types():
    measured = Measurement(
        2.0, True, FailureTime(1, 0.5), FailureTime(2, None), Selection(1, 1.0, [1])
    )
    found = read_back(measured)
    assert found == measured
    assert (found.first_failure.place, found.selection.missed) == (1, [1])


@pytest.mark.parametrize("row", [-1, 2])
def test_a_measurement_that_names_a_row_outside_its_run_counts_as_none(row):
    assert read_back(Measurement(2.0, True, None, None, Selection(1, 1.0, [row]))) is None
