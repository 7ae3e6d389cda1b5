"""The one place that takes a node id apart.

A node id reads `folder/file.py::Class::function[parameters]`. A folder's name may hold brackets,
and the parameters may hold anything, `::` included. So the file ends at the first `::`, and the
parameters begin at the first bracket after that. A name from another tool may have no `::`.
"""

from collections.abc import Sequence

SEPARATOR = "::"


def has_file(node_id: str) -> bool:
    return SEPARATOR in node_id


def file_of(node_id: str) -> str:
    """All of the id, if it names no file."""
    return node_id.partition(SEPARATOR)[0]


def without_file(node_id: str) -> str:
    """`Class::function[parameters]`, or nothing if the id is only a file."""
    return node_id.partition(SEPARATOR)[2]


def with_file(node_id: str, file: str) -> str:
    """The same test in another file."""
    _, separator, rest = node_id.partition(SEPARATOR)
    return file + separator + rest


def function_of(node_id: str) -> str:
    """The id without its parameters."""
    if "[" not in node_id:
        return node_id
    bracket = node_id.find("[", node_id.find(SEPARATOR) + 1)
    if bracket < 0:
        return node_id
    return node_id[:bracket]


def has_parameters(node_id: str) -> bool:
    return function_of(node_id) != node_id


def parent_of(node_id: str) -> str:
    """The id of the test's class, or of its file if it has no class."""
    return function_of(node_id).rpartition(SEPARATOR)[0]


def names_of(node_id: str) -> list[str]:
    """The names of the test's classes, outermost first, and then that of its function."""
    return function_of(node_id).split(SEPARATOR)[1:]


def last_name_of(node_id: str) -> str:
    """The bare name of the function."""
    return function_of(node_id).rpartition(SEPARATOR)[2]


def group_suffix_of(node_id: str) -> str | None:
    """The `name` of a closing `@name`, by which `--dist loadgroup` keeps tests on one worker."""
    _, at, name = node_id.rpartition("@")
    if at and "]" not in name:
        return name
    return None


def short_name_of(node_id: str) -> str:
    """`function[parameters]`, as `item.name` gives it."""
    return last_name_of(node_id) + node_id[len(function_of(node_id)) :]


def own_file_up_to(node_ids: Sequence[str], place: int) -> list[int]:
    """This place, after the earlier ones that hold a test of the same file."""
    file = file_of(node_ids[place])
    return [other for other in range(place + 1) if file_of(node_ids[other]) == file]
