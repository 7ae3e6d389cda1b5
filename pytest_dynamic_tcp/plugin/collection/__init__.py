"""From pytest's collected items to the plan of a run.

The items and the history come in, and a `Plan` goes out. Read `plan` first, and then `planning`.
There are two steps, which xdist runs in different processes:

    1. `description` turns the items into `CollectedTests`, a value without items.
    2. `planning` turns that value into a `Plan`.
         selection                     the tests that `--tcp-affected` runs
         priorities, first_run         what the changes say of each test, with or without a history
         trace_choice                  the tests that are traced

`replay` matches an earlier order to the items instead.
"""
