"""Was it our order? When it may have been, plain order has the last word. See docs/guard.md.

Start with `rules`, which holds every decision, and `resolve`, which takes the steps in turn:

    watch    follow the user's run, and make a `case` of its surprises; `hangs` watches the clock
    check    run a few tests in a fresh process; `in_check` is what runs in there
    blame    find out by checks whether a surprise is real, flaky or ours, and which test caused it
    learn    turn that into lessons and words
    repeat   run the user's command again, in collected order

`memory` carries what is known from one run to the next. `processes` starts pytest as the user did,
and `reaper` cleans up after it.
"""
