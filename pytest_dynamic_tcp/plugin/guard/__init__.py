"""Was it our order? When it may have been, plain order has the last word. See docs/guard.md.

Start with `rules`, which holds every decision, and `resolve`, which takes the steps in turn:

    watch    follow the user's run; `hangs` watches the clock
    inquiry  make a `case` of its surprises, if it has any
    check    run a few tests in a fresh process; `in_check` is what runs in there
    blame    find out by checks whether a surprise is real, flaky or ours, and which test caused it
    learn    turn that into lessons and words
    repeat   run the user's command again, in collected order

`memory` carries what is known from one run to the next. `command` is how the user started pytest,
`processes` starts it again, `reporters` keeps that from being seen, and `reaper` cleans up.
"""
