import signal

import pytest

from pyomo_truss.solver.native import loader

EXHAUSTIVE_TIMEOUT = 7200  # seconds per test with --exhaustive, in place of `timeout` in pyproject.toml


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests that are marked long")
    parser.addoption("--exhaustive", action="store_true", help="run the random tests on many more seeds")
    parser.addoption("--no-skips", action="store_true", help="fail each test that would be skipped")


def pytest_sessionstart():
    """Load the native code first, so that no test depends on the compiler or on the tests before it."""
    loader.wait_until_loaded(600)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]
    if config.getoption("--exhaustive") and config.getoption("--timeout") is None:
        for item in items:
            item.add_marker(pytest.mark.timeout(EXHAUSTIVE_TIMEOUT))


@pytest.fixture(autouse=True)
def restore_sigint_handler():
    """Enable SIGINT, which some tests send to stop a search. A shell ignores it in a background job."""
    inherited_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _convert_skip_to_failure((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _convert_skip_to_failure((yield), collector.config)


def _convert_skip_to_failure(report, config):
    if report.skipped and config.getoption("--no-skips") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"--no-skips: {report.longrepr[-1]}"
    return report
