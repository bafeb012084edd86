"""Making a report of some checks."""

from collections.abc import Iterable

from madgpu._results.report import Report as Report  # where released pickles look for it

# True for a pass, False for a failure and None for a remark, with a sentence.
Check = tuple[bool | None, str]


def report(checks: Iterable[Check]) -> Report:
    outcomes = list(checks)
    labels = {True: "ok", False: "FAILED", None: "note"}
    lines = tuple(f"{labels[passed]:<6} {text}" for passed, text in outcomes)
    return Report(all(passed is not False for passed, _ in outcomes), lines)
