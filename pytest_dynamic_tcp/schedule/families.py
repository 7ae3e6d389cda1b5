"""The ways in which tests can be related by where they stand."""

from enum import IntEnum


class Family(IntEnum):
    """The rows of a table of families, which has a column per test and numbers each row from 1."""

    FUNCTION = 0
    CLASS = 1
    MODULE = 2
    FOLDER = 3


NO_FAMILY = 0
"""In such a table: the test has no parameters, no class, or no file."""
