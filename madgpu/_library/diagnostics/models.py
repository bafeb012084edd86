"""The distribution that a call assumes, as far as its warnings depend on it."""

from dataclasses import dataclass

from madgpu._estimators import Estimator
from madgpu._library.constants.base import Source
from madgpu._library.diagnostics.fine_steps import can_seem_flat, harmful_step
from madgpu._parents.table import Parent
from madgpu._sorting.sorting import Rows
from madgpu._tables.levels import Level


class Model:
    """Normal data, where no parent was named. Counting ties then shows the steps that matter."""

    minds_any_tie = False

    def harmful_step(self, rows: Rows, given: float) -> float | None:
        """Return a step of these samples that is finer than counting ties shows, and matters."""
        return None

    def can_seem_flat(self) -> bool:
        """Tell whether rounding can make such data look like one value with many outliers."""
        return False

    def misfit(self) -> str:
        """Say what the data are not, and what to do, if far too many values were flagged."""
        return "normal data with a few outliers: see docs/parents.md"


@dataclass(frozen=True)
class ParentModel(Model):
    estimator: Estimator
    parent: Parent
    level: Level

    minds_any_tie = True

    def harmful_step(self, rows: Rows, given: float) -> float | None:
        return harmful_step(self.estimator, self.parent, self.level, rows, given)

    def can_seem_flat(self) -> bool:
        return can_seem_flat(self.parent)

    def misfit(self) -> str:
        if self.parent.is_normal:
            return super().misfit()
        return f"data from {self.parent.name} with a few outliers: check that parent"


NORMAL_MODEL = Model()


def model_of(source: Source, level: Level) -> Model:
    if source.named_parent:
        return ParentModel(source.estimator, source.named_parent, level)
    return NORMAL_MODEL
