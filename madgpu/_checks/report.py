"""What `crosscheck` and `doctor` return."""

from collections.abc import Iterable
from dataclasses import dataclass

from madgpu._public import public

# True for a pass, False for a failure and None for a remark, with a sentence.
Check = tuple[bool | None, str]


@public
@dataclass(frozen=True)
class Report:
    """Whether every check passed, and a line on each. Print it to read them."""

    passed: bool
    lines: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(self.lines)


def report(checks: Iterable[Check]) -> Report:
    outcomes = list(checks)
    labels = {True: "ok", False: "FAILED", None: "note"}
    lines = tuple(f"{labels[passed]:<6} {text}" for passed, text in outcomes)
    return Report(all(passed is not False for passed, _ in outcomes), lines)
