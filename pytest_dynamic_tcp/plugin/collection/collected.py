"""What collection reveals about the tests.

Under xdist one worker makes it, and sends it to the controller.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

from ...history.affected import Inventory
from ...nodeids import file_of
from ...schedule.blocks import Group
from .marks import NO_EXCUSES, Excuses, bins


class CollectedTests(NamedTuple):
    keys: Sequence[str]
    groups: Sequence[Group] = ()
    tiers: Sequence[int] | None = None
    loose_tiers: Sequence[int] | None = None
    """The same without a hook's mere sorting, and without pytest-django's tiers, which only need
    the `flushing` tests to come last."""
    placed_by_markers: Sequence[int] = ()
    placed_by_hooks: Sequence[int] = ()
    """In `tiers`, both keep their very places."""
    hooks: str = ""
    """The hooks that may have placed them, as users would know them."""
    flushing: Sequence[int] = ()
    opaque: Sequence[int] = ()
    """The tests that are no Python function, such as doctests. No trace shows their own text."""
    scores: Sequence[float] | None = None
    """From the user's hook."""
    together: Sequence[Sequence[int]] = ()
    """Sets of tests that must share a worker, but need not be neighbours."""
    excuses: Excuses = NO_EXCUSES
    requesting: Sequence[int] = ()
    """The tests that take `request`, and so can ask for fixtures that collection does not see."""
    whole: bool = False
    """From a worker: no function has lost cases to a selection."""
    inventory: Inventory = Inventory()
    skipped_files: Sequence[str] = ()
    """Those that `--tcp-affected` has kept from being collected."""

    @classmethod
    def knowing_nothing(cls, keys: Sequence[str], mode: str) -> "CollectedTests":
        """Without a worker's help, only collected order is safe, with each file on one worker."""
        files = bins(range(len(keys)), lambda test: file_of(keys[test])).values()
        together = [list(range(len(keys)))] if mode == "loadgroup" else list(files)
        tiers = range(len(keys))
        return cls(keys, tiers=tiers, loose_tiers=tiers, together=together)

    def to_json(self) -> str:
        groups = [
            group._asdict() | {"room": [group.room.start, group.room.stop]} for group in self.groups
        ]
        inventory = self.inventory.to_note()
        return json.dumps(self._asdict() | {"groups": groups, "inventory": inventory})

    @classmethod
    def from_json(cls, text: str) -> "CollectedTests":
        fields = json.loads(text)
        groups = [Group(**group | {"room": range(*group["room"])}) for group in fields["groups"]]
        fields["inventory"] = Inventory.from_note(fields["inventory"])
        return cls(**fields | {"groups": groups, "excuses": Excuses(*fields["excuses"])})
