"""Reading stored JSON as typed values, without trusting it.

A history folder may come from a CI cache, so any value in it may be of the wrong shape. `read_as`
checks a value against a type's annotations, so that the type needs no reader of its own.

    read_as(dict[str, FailureTime], {"a": [3, 0.5]})  ->  {"a": FailureTime(place=3, seconds=0.5)}
    read_as(dict[str, FailureTime], {"a": "soon"})    ->  None
"""

import math
from collections.abc import Mapping
from enum import EnumMeta
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")

BAD_DATA_ERRORS = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RecursionError,
)
"""The errors that code can raise when it is given data of the wrong shape."""

_fields_of = cache(get_type_hints)


def read_as(kind: type[T], stored: Any) -> T | None:
    """Return parsed JSON as a value of the type `kind`, or None if any part of it does not fit.

    `kind` may be built from strings, numbers, enums, lists, tuples, dicts with string keys,
    `X | None`, and records, which are named tuples and dataclasses. A record is stored as a list or
    a dict of all its fields. A float must be finite and not negative, since every stored one is a
    time or a weight.
    """
    try:
        value: T = _convert(kind, stored)
    except BAD_DATA_ERRORS:
        return None
    return value


def _convert(kind: Any, stored: Any) -> Any:
    if kind is float and not 0 <= stored < math.inf:
        raise ValueError(stored)
    if kind in (str, int, float, bool) or isinstance(kind, EnumMeta):
        return kind(stored)
    container, parts = get_origin(kind), get_args(kind)
    if container is None:
        fields = _fields_of(kind)
        values = [stored[name] for name in fields] if isinstance(stored, dict) else stored
        return kind(*_convert_each(fields.values(), values))
    if type(None) in parts:
        return None if stored is None else _convert(parts[0], stored)
    if container is tuple:
        return _convert_each(parts, stored)
    if issubclass(container, Mapping):
        return {key: _convert(parts[1], each) for key, each in stored.items()}
    return [_convert(parts[0], each) for each in stored]


def _convert_each(kinds: Any, values: Any) -> tuple[Any, ...]:
    return tuple(_convert(kind, value) for kind, value in zip(kinds, values, strict=True))
