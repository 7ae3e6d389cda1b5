import time

import pytest


@pytest.fixture(autouse=True)
def latency():
    """Stands in for the database that a real shop's tests would wait for."""
    time.sleep(0.04)
