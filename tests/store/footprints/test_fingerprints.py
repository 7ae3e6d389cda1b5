import json

import pytest

from pytest_dynamic_tcp.store.footprints.fingerprints import (
    ROUTE_BITS,
    Fingerprint,
    Function,
    mask_of,
    statements_of,
)


def sign():
    """Return the function `sign` of the module's docstring."""
    lines = [1, 2, 3, 4]
    routes = [0b0111, 0b1011]
    return Function(
        "sign", [0] * 4, [0, 1, 2, 1], [0] * 4, lines, lines, {"nx": 0b11}, number=7, routes=routes
    )


def stored_form(function):
    fingerprint = Fingerprint()
    fingerprint.functions[function.name] = function
    return json.loads(json.dumps(fingerprint.to_json()))


def test_statements_lead_to_the_entries_of_the_routes_through_them():
    assert sign().entries(0b1000) == [7 << ROUTE_BITS | 2]
    assert sign().entries() == [7 << ROUTE_BITS]
    assert Function("never run").entries() == []


def test_a_statement_ends_after_all_that_is_nested_in_it():
    assert [sign().end_of(statement) for statement in range(4)] == [4, 3, 3, 4]
    assert statements_of(mask_of(range(1, 9)), 4) == [1, 2, 3]


def test_a_function_comes_back_from_its_stored_form():
    assert vars(Fingerprint.from_json(stored_form(sign())).functions["sign"]) == vars(sign())


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("number", -1, "not in range"),
        ("depths", [0], "differ in length"),
        ("last_lines", [10**9] * 4, "impossible lines"),
    ],
)
def test_a_stored_function_with_impossible_values_is_refused(field, value, cause):
    function = sign()
    setattr(function, field, value)
    with pytest.raises(ValueError, match=cause):
        Fingerprint.from_json(stored_form(function))
