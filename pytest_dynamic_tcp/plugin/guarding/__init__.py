"""The hooks that connect the package `guard` to pytest. Read `watcher` first.

watcher           follows the user's run, and hands it to the guard when it is over
watchdog          keeps the time of the tests that run out of collected order
snapshots         makes the `RunSnapshot` of a run, from its record and from what the watcher saw
report_files      notes which Allure results a run has written
verification_run  is all of the plugin that runs in a verification run
rerun             makes a run the guard's rerun in collected order
"""
