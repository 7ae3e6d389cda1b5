"""The pytest plugin: all code that imports pytest or xdist.

The user's options, the collected items and pytest's reports come in. Out go the order in which the
tests run, our lines on the terminal, and a new run in the history.

Read `entry.py` first, which registers the parts that a process needs. Then read `session.py`, which
holds what a run in this process and a run under xdist have in common.

This package may import `ranking` and all packages below it, but none of the libraries that only the
`dynamic-tcp` command needs.
"""
