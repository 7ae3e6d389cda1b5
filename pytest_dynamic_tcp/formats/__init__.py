"""The files that histories are read from and written to."""

from .cells import csv_cell
from .csv.export import write_csv
from .errors import InputError
from .reading import FORMATS, read_histories

__all__ = ["FORMATS", "InputError", "csv_cell", "read_histories", "write_csv"]
