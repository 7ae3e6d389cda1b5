"""A summary of shared state differs after a change, and runs none of the objects' code."""

from types import SimpleNamespace

import pytest

from pytest_dynamic_tcp.tracing.shared_state import own_attributes, summarize_state


@pytest.mark.parametrize(
    ("action", "differs"),
    [
        (lambda cart: cart.items.append(2), True),
        (lambda cart: cart.prices.update(tea=2), True),
        (lambda cart: setattr(cart, "owner", None), True),
        (lambda cart: sorted(cart.items), False),
    ],
)
def test_the_summary_differs_if_a_test_alters_an_object(action, differs):
    cart = SimpleNamespace(items=[1], prices={"tea": 1})
    before = summarize_state([cart])
    action(cart)
    assert (summarize_state([cart]) != before) == differs


def test_a_lazy_object_does_not_notice_a_summary():
    asked = []

    class Lazy:
        def __getattribute__(self, name):
            asked.append(name)

    summarize_state([Lazy()])
    assert asked == []


def test_the_attributes_of_a_class_leave_out_those_of_python():
    assert own_attributes(type("Tests", (), {"items": [1]})) == [[1]]
