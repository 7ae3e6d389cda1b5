"""Was it our order? When it may have been, plain order has the last word. See docs/guard.md.

`watcher` follows the user's run. It asks `memory` whether a result is a surprise, and `watchdog`
tells it of a hang. `briefing` makes a `Case` of the surprises. `investigation` answers the case
with `trials`, which are fresh pytest processes. `resolution` acts on the answer. `in_trial` and
`in_repeat` are what runs inside those processes.

Only `watcher`, `in_trial` and `in_repeat` import pytest, so that the rest also serves the command
and a process that pytest has left hanging. It may import the session, the loop and all below them.
"""
