"""A run in this process: the loop, `nextitem`, the budget and replays.

Within the plugin it may import the session and all below it, but not `xdist`.
"""
