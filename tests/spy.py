"""A plugin for the pytest runs that the tests start.

It writes down what happens, with or without ours.
"""

import json
import os

import pytest

_LOG = os.environ["SPY_LOG"]
_WORKER = os.environ.get("PYTEST_XDIST_WORKER")


class Log:
    """The functions are kept in a class, where no test can patch them."""

    open, write, close = os.open, os.write, os.close
    verification = None
    """In a verification run and in its forks, that run's process id."""

    @classmethod
    def note(cls, *event):
        descriptor = cls.open(_LOG, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        cls.write(descriptor, json.dumps([cls.verification, *event, _WORKER]).encode() + b"\n")
        cls.close(descriptor)


class Reverse:
    def pytest_dynamic_tcp_static_scores(self, items):
        return range(len(items))


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if config.pluginmanager.has_plugin("dynamic_tcp_verification"):
        Log.verification = os.getpid()
        Log.note("verification", os.getpid())
    if config.pluginmanager.has_plugin("dynamic_tcp_rerun"):
        Log.note("rerun", os.getpid())
    if os.environ.get("SPY_REVERSE"):
        config.pluginmanager.register(Reverse())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    Log.note("start", item.nodeid)
    return (yield)


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    if not _WORKER:
        Log.note("report", report.nodeid, report.when, report.outcome)


def pytest_fixture_setup(fixturedef, request):
    if fixturedef.argname.startswith(("_unittest_setUpClass", "_unittest_skip")):
        # pytest adds these to every TestCase. They count only where the class has code for them to
        # run.
        classes = [cls for cls in request.cls.__mro__ if cls.__module__ != "unittest.case"]
        if not any(vars(cls).keys() & {"setUpClass", "tearDownClass"} for cls in classes):
            return
    Log.note("setup", fixturedef.argname)
