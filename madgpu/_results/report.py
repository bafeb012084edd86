"""What `crosscheck`, `doctor` and a dry run return."""

import re
from dataclasses import dataclass

from madgpu._public import public
from madgpu._results.notebook import html_table


@public
@dataclass(frozen=True)
class Report:
    """Whether every check passed, and a line on each. Print it to read them."""

    passed: bool
    lines: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(self.lines)

    def _repr_html_(self) -> str:
        # A check's line starts with its outcome. Those of a forecast have none.
        rows = [re.split(r"(?<=^ok) +|(?<=^note) +|(?<=^FAILED) +", line) for line in self.lines]
        return html_table("" if self.passed else "A check failed.", [], rows)
