"""The precision that a run is asked for. Each kind of tallies turns it into a count."""

from dataclasses import dataclass

from madgpu._tables import paper

PILOT = 8192  # the first repetitions, whose sums are kept to predict how many are needed


@dataclass(frozen=True)
class Precision:
    """A goal: a number of repetitions, or a standard error.

    With `of_paper`, the goal is the paper's own, divided by `value`.
    """

    kind: str  # "repetitions" or "se"
    value: float
    of_paper: bool = False

    def __str__(self) -> str:
        in_paper_terms = "paper" if self.value == 1 else f"paper/{self.value}"
        return f"{self.kind}={in_paper_terms if self.of_paper else self.value}"

    @classmethod
    def from_text(cls, text: str) -> "Precision":
        """Parse the text that `str` gives."""
        kind, value = text.split("=")
        if kind not in ("repetitions", "se"):
            raise ValueError(f"{kind!r} is not a kind of precision")
        if value.startswith("paper"):
            return cls(kind, int(value.removeprefix("paper").lstrip("/") or 1), of_paper=True)
        return cls(kind, int(value) if kind == "repetitions" else float(value))

    def fixed_count(self, n: int, has_controls: bool) -> int | None:
        """Return the repetitions that a size gets, or None if that depends on its sums."""
        if self.kind == "repetitions":
            return paper.repetitions(n) if self.of_paper else int(self.value)
        if self.of_paper and not has_controls:  # the paper's precision then takes its counts
            return int(paper.repetitions(n) * self.value**2)
        return None


PAPER_SE = Precision("se", 1, of_paper=True)


def stop_from(count: int) -> int:
    """Return the first count from this one on at which a run checks its standard errors.

    Those counts have six significant bits, so they are 2 to 3% apart.
    """
    step = 1 << max(0, count.bit_length() - 6)
    return -(-count // step) * step
