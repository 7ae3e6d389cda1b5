"""The one place that takes a node id apart.

A node id reads `folder/file.py::Class::function[parameters]`. A folder's name may hold brackets,
and the parameters may hold anything, `::` included. So the file ends at the first `::`, and the
parameters begin at the first bracket after that. A name from another tool may have no `::`.
"""

from collections.abc import Sequence

SEPARATOR = "::"


def has_file(node_id: str) -> bool:
    """Return whether the id has a `::`, and so starts with a file."""
    return SEPARATOR in node_id


def file_of(node_id: str) -> str:
    """Return the file part of the id, or the whole id if it has no `::`."""
    return node_id.partition(SEPARATOR)[0]


def without_file(node_id: str) -> str:
    """Return the `Class::function[parameters]` part, or an empty string if the id has no `::`."""
    return node_id.partition(SEPARATOR)[2]


def with_file(node_id: str, file: str) -> str:
    """Return the id with its file part replaced by `file`."""
    _, separator, rest = node_id.partition(SEPARATOR)
    return file + separator + rest


def function_of(node_id: str) -> str:
    """Return the id without its parameters, which is the same for all cases of a function."""
    bracket = node_id.find("[", node_id.find(SEPARATOR) + 1)
    if bracket < 0:
        return node_id
    return node_id[:bracket]


def has_parameters(node_id: str) -> bool:
    """Return whether the id names one case of a parametrized function."""
    return function_of(node_id) != node_id


def parent_of(node_id: str) -> str:
    """Return the id of the test's class, or of its file if it has no class.

    The result is empty for an id that has no `::`.
    """
    return function_of(node_id).rpartition(SEPARATOR)[0]


def names_of(node_id: str) -> list[str]:
    """Return the names of the test's classes, outermost first, and then that of its function."""
    return function_of(node_id).split(SEPARATOR)[1:]


def last_name_of(node_id: str) -> str:
    """Return the name of the test's function, without file, classes or parameters."""
    return function_of(node_id).rpartition(SEPARATOR)[2]


def group_suffix_of(node_id: str) -> str | None:
    """Return the `name` of a trailing `@name`, or None if the id has no such suffix.

    xdist's `--dist loadgroup` adds the suffix to tests that must share a worker. An `@` inside the
    parameters does not count.
    """
    _, at, name = node_id.rpartition("@")
    if at and "]" not in name:
        return name
    return None


def short_name_of(node_id: str) -> str:
    """Return the `function[parameters]` part of the id, as pytest's `item.name` gives it."""
    return last_name_of(node_id) + node_id[len(function_of(node_id)) :]


def own_file_up_to(node_ids: Sequence[str], place: int) -> list[int]:
    """Return the indexes of the tests in the same file as `node_ids[place]`, up to that test.

    The indexes are in rising order, and the last is `place` itself.
    """
    file = file_of(node_ids[place])
    return [other for other in range(place + 1) if file_of(node_ids[other]) == file]
