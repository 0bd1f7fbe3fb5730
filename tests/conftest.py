"""With STREAMAPT_NO_SKIPS set, as in continuous integration, a skipped test is a failed one."""

import os

import pytest


def _forbid_skip(report):
    if report.skipped and os.environ.get("STREAMAPT_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which is not allowed here: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))
