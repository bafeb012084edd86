"""A pytest plugin that prints each failure as it happens, as a time limit may end the run."""


def pytest_runtest_logreport(report):
    if report.failed:
        print(f"\n--- {report.nodeid}\n{report.longreprtext}")
