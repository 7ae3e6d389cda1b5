"""Reports become verdicts and durations, and those go into the history.

It serves a run in this process and one under xdist alike. Within the plugin it may import only the
options, `notices` and `private`.
"""
