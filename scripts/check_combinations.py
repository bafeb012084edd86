"""Try random combinations of the library's options under a parent, on fresh SciPy samples.

    python scripts/check_combinations.py [COUNT [FIRST]]

Each case draws a parent, an estimator, a size from 3 to a million, a level, rounding and gaps from
its own seed. It passes if the level holds within 15% beyond the check's noise, if a warning's
remedy makes it hold, or if the call is refused with a remedy or a reason. Continuous data under a
usual parent must get no warning. The script prints each case, and exits 1 if any fails.
"""

import math
import re
import shlex
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brute_force import Floats
from scipy import stats

import madgpu


def _humps(weight: float, distance: float, width: float = 1) -> Any:
    second = stats.Normal(mu=distance, sigma=width)
    return stats.Mixture([stats.Normal(), second], weights=[weight, 1 - weight])


USUAL = {
    name: eval(f"stats.{name}")
    for name in (
        *("norm()", "t(3)", "t(8)", "laplace()", "logistic()", "gumbel_r()", "cauchy()"),
        *("expon()", "gamma(2)", "rayleigh()", "halfnorm()", "lognorm(1)", "weibull_min(1.5)"),
    )
}
HARD = {
    "uniform": stats.uniform(),
    "truncnorm(-3, 3)": stats.truncnorm(-3, 3),
    "beta(2, 4)": stats.beta(2, 4),
    "beta(0.5, 0.5)": stats.beta(0.5, 0.5),
    "triang(0.1)": stats.triang(0.1),
    "gamma(0.3)": stats.gamma(0.3),
    "lognorm(2)": stats.lognorm(2),
    "pareto(2)": stats.pareto(2),
    "dweibull(2)": stats.dweibull(2),
    "even humps": _humps(0.5, 10),
    "close humps": _humps(0.5, 3.5),
    "uneven humps": _humps(0.55, 8, 0.5),
    "a far hump": _humps(0.85, 100),
    "a wide hump": _humps(0.9, 0, 5),
}
PARENTS = USUAL | HARD
ESTIMATORS = "sm", "hd", "thd-sqrt", "qn", "sn", "shamos"
RATES = {
    "value": (0.05, 0.01, 0.0027, 0.0027, 1e-4, 1e-7),
    "new": (0.05, 0.01, 0.0027, 0.0027, 1e-4, 1e-7),
    "sample": (0.2, 0.05, 0.05, 0.01, 0.0027),
    "interval": (0.2, 0.1, 0.05, 0.05, 0.01),  # the chance that it misses σ
}
VALUES = 2e7  # in each case
SLACK, ERRORS = 0.15, 3.5
LONG = 3000  # the n from which a sample's own values are as good as new ones
LONGEST_REMEDY = 4e9  # the draws of an advised run that the script still makes
FAILURES = "too high", "too low", "needless warning", "no remedy"


@dataclass(frozen=True)
class Case:
    parent: str
    estimator: str
    n: int
    per: str
    rate: float
    side: str = "both"
    step: float = 0.0  # to which the data are rounded, in interquartile ranges
    phase: float = 0.0  # of the steps
    passes_step: bool = False
    gaps: float = 0.0  # their share
    seed: int = 0

    @classmethod
    def drawn(cls, seed: int) -> "Case":
        rng = np.random.default_rng(seed)
        per, is_rounded = str(rng.choice(list(RATES))), rng.random() < 0.4
        return cls(
            parent=str(rng.choice(list(PARENTS))),
            estimator=str(rng.choice(ESTIMATORS)),
            n=round(3 * (1e6 / 3) ** rng.beta(1, 1.3)),
            per=per,
            rate=float(rng.choice(RATES[per])),
            side="both" if per == "interval" else str(rng.choice(["both", "both", "low", "high"])),
            step=float(f"{2 ** rng.uniform(-7, -1):.2g}") if is_rounded else 0.0,
            phase=float(rng.choice([0, 0.5, round(rng.random(), 2)])) if is_rounded else 0.0,
            passes_step=is_rounded and rng.random() < 0.5,
            gaps=float(rng.choice([0, 0, 0.1])),
            seed=seed,
        )


class Trial:
    """One case's data, and the true level of a call on them."""

    def __init__(self, case: Case, values: float) -> None:
        self.case, self.parent = case, PARENTS[case.parent]
        rng, shape = np.random.default_rng([case.seed, 1]), (max(int(values // case.n), 4), case.n)
        if hasattr(self.parent, "rvs"):
            x, quartiles = self.parent.rvs(shape, random_state=rng), self.parent.ppf([0.25, 0.75])
        else:
            x, quartiles = self.parent.sample(shape, rng=rng), self.parent.icdf([0.25, 0.75])
        self.step = case.step * float(np.ptp(quartiles))
        self.x = self.step * (np.round(x / self.step + case.phase) - case.phase) if case.step else x
        if case.gaps:  # a few sizes, of both parities
            missing = rng.integers(4, size=(len(x), 1)) * int(case.gaps * case.n / 3 + 1)
            self.x[np.arange(case.n) >= np.maximum(case.n - missing, 3)] = np.nan

    def misses(self, **options: Any) -> Floats:
        """Return each sample's chance of a false alarm, or of an interval that misses σ = 1."""
        case, x = self.case, self.x
        options = {"parent": self.parent, "axis": 1, "nan_policy": "omit", **options}
        if case.per == "interval":
            low, high = madgpu.interval(x, case.estimator, confidence=1 - case.rate, **options)
            return np.asarray((low > 1) | (high < 1), float)
        levels: dict[str, Any] = {"rate": case.rate, "per": case.per, "side": case.side}
        low, _, high = madgpu.limits(x, case.estimator, **levels, **options)
        sizes = np.count_nonzero(x == x, axis=1)
        if case.per == "new" or case.n >= LONG:
            tails = self._chance_outside(low, high)
            return -np.expm1(sizes * np.log1p(-tails)) if case.per == "sample" else tails
        alarms = np.count_nonzero((x < low[:, None]) | (x > high[:, None]), axis=1)
        return np.asarray(alarms > 0 if case.per == "sample" else alarms / sizes, float)

    def _chance_outside(self, low: Floats, high: Floats) -> Floats:
        if step := self.step:  # a reading lies outside if the middle of its step does
            low = step * (np.ceil(low / step + self.case.phase - 1e-9) - 0.5 - self.case.phase)
            high = step * (np.floor(high / step + self.case.phase + 1e-9) + 0.5 - self.case.phase)
        above = self.parent.sf if hasattr(self.parent, "sf") else self.parent.ccdf
        return np.asarray(np.minimum(self.parent.cdf(low) + above(high), 1 - 1e-16))

    def verdict(self, misses: Floats) -> str:
        """Compare a true level with the nominal one."""
        case, mean = self.case, misses.mean()
        se = misses.std() / math.sqrt(len(misses))
        if case.per == "interval":  # whose few samples may all cover, or all miss
            se = math.sqrt(case.rate * (1 - case.rate) / len(misses))
        if mean - ERRORS * se > (1 + SLACK) * case.rate:
            return "too high"
        contributing = misses.sum() ** 2 / max((misses**2).sum(), 1e-300)
        has_power = contributing >= 30 or len(misses) * case.rate >= 30
        if has_power and mean + ERRORS * se < (1 - SLACK) * case.rate:
            return "cautious" if self._may_be_cautious() else "too low"
        return "holds"

    def _may_be_cautious(self) -> bool:
        """Tell whether the manual allows this case to flag less than its rate, or to cover more."""
        case, ends = self.case, dict(zip(("low", "high"), self.parent.support(), strict=True))
        meets_an_end = any(np.isfinite(ends[s]) and case.side in (s, "both") for s in ends)
        is_at_its_bound = case.estimator == "shamos" and case.n < 6
        shares_alarms = case.per == "sample" and case.side == "both"
        is_a_rule = case.per != "interval"
        return bool(case.step or (is_a_rule and (meets_an_end or is_at_its_bound or shares_alarms)))


def outcome(case: Case, values: float = VALUES) -> tuple[str, float]:
    """Return what came of a case, with its true level over the nominal one."""
    trial, followed = Trial(case, values), ""
    options: dict[str, Any] = {"resolution": trial.step} if case.passes_step else {}
    for _ in range(3):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                misses = trial.misses(**options)
            except madgpu.MadgpuError as error:
                has_reason = re.search("run `madgpu|can serve this, because", str(error))
                return "refused" if has_reason else "no remedy", math.nan
        said = [str(each.message) for each in caught if each.category is madgpu.MadgpuWarning]
        said = [each for each in said if "too coarse to bound" not in each]  # needs no remedy
        if not said:
            return trial.verdict(misses) + followed, misses.mean() / case.rate
        if case.parent in USUAL and not case.step:
            return "needless warning", math.nan

        if step := re.search(r"pass resolution=(\S+)", said[0]):
            options["resolution"], followed = float(step[1]), " with the step that it names"
        elif case.step and "resolution" not in options and "as `resolution`" in said[0]:
            options["resolution"], followed = trial.step, " with the true step"
        elif command := re.search("run `(.*?)`", said[0]):
            if not (results := _advised_run(command[1], trial)):
                return "advises a long run", misses.mean() / case.rate
            options["factors"], followed = results, " after the advised run"
        elif size := re.search(r"at most ([\d,]+) values", said[0]):
            found, ratio = outcome(replace(case, n=int(size[1].replace(",", ""))), values)
            return f"{found} in smaller samples", ratio
        elif "judge the other values apart" in said[0]:
            return "rounded to mostly one value", misses.mean() / case.rate
        else:
            break
    print(said[0])
    return "no remedy", math.nan


def _advised_run(command: str, trial: Trial) -> madgpu.Results | None:
    """Make the run that a message names, in memory, unless it would take too long."""
    words = " ".join(shlex.split(command.replace("=", " ").replace("--", "")))
    sizes, count = (
        re.search(rf"\b{name} (\d[\d.,]*\d|\d)", words) for name in ("n", "repetitions")
    )
    assert sizes and count
    job: dict[str, Any] = {"n": sizes[1], "estimators": trial.case.estimator, "device": "cpu"}
    total = sum(madgpu.simulate(**job, repetitions=1).sizes)
    if total * int(count[1]) > LONGEST_REMEDY:
        return None
    results: madgpu.Results = madgpu.simulate(**job, parent=trial.parent, repetitions=count[1])
    return results


def main(count: int = 500, first: int = 0) -> int:
    outcomes: Counter[str] = Counter()
    for seed in range(first, first + count):
        start, case = time.monotonic(), Case.drawn(seed)
        with np.errstate(all="ignore"):
            found, ratio = outcome(case)
        outcomes[found] += 1
        about = " ".join(map(str, vars(case).values()))
        print(f"{about}: {found}, {ratio:.2f} ({time.monotonic() - start:.0f} s)", flush=True)
    print(*(f"{number:4} {found}" for found, number in outcomes.most_common()), sep="\n")
    return int(any(each.startswith(FAILURES) for each in outcomes))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
