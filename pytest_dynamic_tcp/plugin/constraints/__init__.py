"""Which tests must stay together or in order.

pytest's items, and the order dependencies in the history, come in. A tree of blocks goes out, which
every order that the engine makes must respect. Read `gathering.py` first, and then `tree.py`.

    gathering.py         collects the constraints from our own options and from the next two
    fixture_sharing.py   which tests share a fixture
    other_plugins.py     the orders that other plugins and conftests ask for
    learned_orders.py    the order dependencies that the guard and the tracer have found
    tiers.py             the stretches of collected order that must follow each other
    tree.py              joins all of them into the tree

The package is part of `plugin` because it reads pytest's items.
"""
