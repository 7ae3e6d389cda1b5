"""Recording a run in the history, whether it runs in this process or under xdist.

pytest's reports and the tracer's traces come in. Verdicts, durations and footprints go out to the
history. What a run needs from the history is also read through this package.

Read `recorder.py` first, and then `verdicts.py`, which turns a test's reports into its verdict.
`collection_watch.py` and `tracing.py` trace collection and the tests, and `configuration.py`
digests pytest's settings. `history_access.py` and `impact_access.py` are the run's access to the
store.

Within the plugin, this package may import only `settings` and the modules below it.
"""
