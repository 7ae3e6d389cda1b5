from pytest_dynamic_tcp.store.notes.last_run import (
    EnclosingBlock,
    LastImpact,
    describe_blocks,
    enclosing_blocks,
)


def test_the_blocks_that_held_a_row_come_innermost_first():
    blocks = [(False, range(9), []), (False, [1, 2, 3, 7], ["db", "db"]), (True, [2, 3], ["mark"])]
    note = describe_blocks("run", blocks)
    outer, inner = EnclosingBlock(False, 4, ["db"]), EnclosingBlock(True, 2, ["mark"])
    assert [enclosing_blocks(note, "run", row) for row in (3, 4, 7)] == [
        [inner, outer],
        [],
        [outer],
    ]
    assert enclosing_blocks(note, "another run", 3) is None
    assert enclosing_blocks(note | {"blocks": [7]}, "run", 3) is None


def test_the_last_impact_is_read_only_for_its_own_run():
    note = LastImpact({2: 0.12345}, [0], [("a changed", [2])]).to_note("run")
    assert LastImpact.from_note(note, "run", 3) == ({2: 0.123}, [0], [("a changed", [2])])
    assert LastImpact.from_note(note, "another run", 3) is None
    assert LastImpact.from_note(note, "run", 2) is None


def test_reasons_with_too_many_rows_in_all_are_not_stored():
    reasons = [(name, range(90_000)) for name in "abc"]
    assert LastImpact({}, [], reasons).to_note("run")["reasons"] == reasons[:2]
