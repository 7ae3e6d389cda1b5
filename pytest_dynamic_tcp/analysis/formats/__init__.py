"""The files that histories are read from and written to."""

from pytest_dynamic_tcp.analysis.formats.cells import csv_cell
from pytest_dynamic_tcp.analysis.formats.errors import InputError
from pytest_dynamic_tcp.analysis.formats.export import write_csv
from pytest_dynamic_tcp.analysis.formats.reading import FORMATS, read_histories

__all__ = ["FORMATS", "InputError", "csv_cell", "read_histories", "write_csv"]
