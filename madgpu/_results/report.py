"""What `crosscheck`, `doctor` and a dry run return."""

from dataclasses import dataclass

from madgpu._public import public


@public
@dataclass(frozen=True)
class Report:
    """Whether every check passed, and a line on each. Print it to read them."""

    passed: bool
    lines: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(self.lines)
