"""Real histories and reports that are not ours to ship.

Tests that need them skip where they are missing.
"""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("DYNAMIC_TCP_TEST_DATA", Path(__file__).parents[2] / "shared"))


def data_folder(name):
    folder = DATA / name
    if not folder.is_dir():
        pytest.skip(
            f"no '{name}' data set here; DYNAMIC_TCP_TEST_DATA names the folder that holds it"
        )
    return folder
