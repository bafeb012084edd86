"""Options as people type them, or as Python callers pass them."""

import math
import os
import re
import unicodedata
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path

from madgpu._engines.devices import DeviceChoice
from madgpu._engines.plan import ENGINES, MOST_OTHERS, in_order
from madgpu._errors import UsageError
from madgpu._estimators import Estimator, Named, parse_estimator, separator_in_path
from madgpu._estimators.functions import Function, functions_among
from madgpu._files import resolved
from madgpu._limits import LARGEST_SIMULATED, MOST_REPETITIONS, MOST_SIZES
from madgpu._numbers import parse_whole, plain_text, real
from madgpu._results.estimates import KERNEL_ERROR
from madgpu._results.precision import Precision
from madgpu._tables import paper
from madgpu._user_code.loading import is_found_under

MOST_THREADS = 4096

_SECONDS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_DURATION = (
    r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?"
    r"(ms|d(?:ays?)?|h(?:ours?|rs?)?|m(?:inutes?|ins?)?|s(?:econds?|ecs?)?) ?"
)
# Digits after a comma are decimals, which parse_estimator explains, unless they start a path.
_SEPARATOR = r"(?i)[,;](?! ?\d+(?![\w./-]*\.py:))"
_SPACE_BEFORE_A_SHIPPED_NAME = r"(?i)\s+(?=(?:sm|hd|qn|sn|shamos)(?:\s|$)|thd(?!\S*\.py:))"


def parse_sizes(
    value: str | int | Iterable[int], largest: int = LARGEST_SIMULATED, most: int = MOST_SIZES
) -> tuple[int, ...]:
    """Parse `paper`, or sizes and inclusive ranges such as `2..100,250`, into sorted sizes."""
    items: Iterable[object] = value if isinstance(value, Iterable) else [value]
    if isinstance(value, str):
        text = re.sub(r" ?(\.{2,3}|:|(?<=\d)-|(?<=\d )-| to ) ?", "..", plain_text(value))
        if match := re.search(r"\d+[, ]0\d\d\b", text):
            raise UsageError(
                f"the sizes {match[0]!r} are ambiguous: commas and spaces separate sizes, "
                "so write 1000 without them"
            )
        if re.search(r"\w+\.\.\w+(\.\.| by | step |/)\w+", text):
            raise UsageError(
                "a range of sizes takes no step: list the sizes, as in 10,20,30, or give the whole "
                "range, as in 10..100"
            )
        items = filter(None, re.split(r"[,; ]", text.strip("[]()")))
    sizes: set[int] = set()
    for item in items:
        if str(item) == "paper":
            sizes.update(paper.sizes())
        else:
            parts = item.split("..", 1) if isinstance(item, str) else [item]
            ends = [parse_whole(part, "a sample size", 2, largest) for part in parts]
            if ends[0] > ends[-1]:
                raise UsageError(f"the range {item} runs backwards: write {ends[1]}..{ends[0]}")
            sizes.update(range(ends[0], min(ends[-1], ends[0] + most) + 1))
        if len(sizes) > most:
            raise UsageError(f"more than {most:,} sample sizes were given: ask for fewer at once")
    if not sizes:
        raise UsageError("no sample size was given: write a list such as 2..100,250, or paper")
    return tuple(sorted(sizes))


def parse_estimators(value: Named | Iterable[Named]) -> tuple[Estimator, ...]:
    if isinstance(value, str):
        value = _split(value)
    given = [
        each for each in (value if isinstance(value, Iterable) else [value]) if str(each).strip()
    ]
    parsed = [parse_estimator(each) for each in given]
    _refuse_shared_names(functions_among(parsed))
    estimators = tuple(dict.fromkeys(parsed))
    if not estimators or len(in_order(estimators)) > 1 + MOST_OTHERS:
        raise UsageError(f"give from 1 to {MOST_OTHERS} estimators, such as sm,hd,thd-sqrt")
    return estimators


def _refuse_shared_names(functions: list[Function]) -> None:
    """Refuse different functions that a checkpoint could not tell apart, such as two partials."""
    for one, other in combinations(functions, 2):
        if one == other and _callable_of(one) != _callable_of(other):
            raise UsageError(
                f"two functions have one name, {one.name}: define each with `def` and a name of "
                "its own"
            )


def _callable_of(function: Function) -> object:
    """Return the callable that was passed, or None if its name alone finds it."""
    passed = function.code.function if function.code else None
    return None if is_found_under(function.name, passed) else passed


def _split(text: str) -> list[str]:
    """Split a list of estimators at commas, semicolons and the spaces between names."""
    if ".py:" not in text.lower():  # a path must keep its exact characters
        text = unicodedata.normalize("NFKC", text)
    _refuse_separators_in_paths(text)
    names = []
    for part in re.split(_SEPARATOR, text):
        try:
            names += [parse_estimator(word).name for word in part.split()]
        except UsageError:  # some space lies within a name or a path
            names += re.split(_SPACE_BEFORE_A_SHIPPED_NAME, part)
    return names


def _refuse_separators_in_paths(text: str) -> None:
    """Refuse a list in which a file that exists would be cut in two."""
    starts = [0, *(match.end() for match in re.finditer(r"[,;]\s*", text))]
    for ending in re.finditer(r"(?i)\.py(?=:)", text):
        *longer, own = (text[start : ending.end()] for start in starts if start <= ending.start())
        for path in longer:
            if os.access(path, os.F_OK) and not os.access(own, os.F_OK):
                raise separator_in_path(path)


def parse_precision(repetitions: object, target_se: object) -> Precision | None:
    if repetitions is not None and target_se is not None:
        raise UsageError("give a number of repetitions or a target standard error, not both")
    if repetitions is not None:
        if plain_text(repetitions) == "paper":
            return Precision("repetitions", 1, of_paper=True)
        count = parse_whole(repetitions, "the number of repetitions", 1, MOST_REPETITIONS)
        return Precision("repetitions", count)
    if target_se is None:
        return None
    text = plain_text(target_se).replace(" ", "")
    if match := re.fullmatch(r"paper(?:/(.+))?", text):
        divisor = parse_whole(match[1] or 1, "the divisor in paper/K", 1, 100)
        return Precision("se", divisor, of_paper=True)
    if KERNEL_ERROR <= real(text) < math.inf:
        return Precision("se", real(text))
    raise UsageError(
        f"the target standard error must be paper, paper/K or a number such as 1e-5, "
        f"no less than the kernel's accuracy of {KERNEL_ERROR}, not {target_se!r}"
    )


def parse_engine(value: object) -> str:
    if plain_text(value) not in ENGINES:
        raise UsageError(f"unknown engine {value!r}: use fused or array")
    return plain_text(value)


def parse_device(value: object) -> DeviceChoice:
    text = plain_text(value).replace(" ", "").replace("gpu", "cuda")
    if text in ("auto", "cpu", "cuda"):
        return DeviceChoice(text)
    if not re.fullmatch(r"cuda:\d{1,4}(,(cuda:)?\d{1,4})*", text):
        raise UsageError(
            f"unknown device {value!r}: use auto, cpu, cuda or a list such as cuda:0,1"
        )
    return DeviceChoice("cuda", tuple(sorted(set(map(int, re.findall(r"\d+", text))))))


def parse_address(value: object) -> str | Path:
    """Parse a scheduler's address, or the path of its scheduler file."""
    text = str(value).strip()
    looks_like_a_path = text.endswith(".json") or re.search(r"[/\\]", text.rstrip("/"))
    if "://" not in text and (looks_like_a_path or os.access(text, os.F_OK)):
        return resolved(text)
    match = re.fullmatch(r"(?:[a-z]+://)?[^\s/]+:(\d{1,5})/?", text)
    if not match or int(match[1]) > 65535:
        raise UsageError(
            "the scheduler's address must look like tcp://HOST:8786 or be a scheduler file, not "
            f"{value!r}"
        )
    return match[0].rstrip("/")


def parse_seconds(value: object, what: str) -> float:
    """Parse a number of seconds, or a duration such as 0.5s, 90m or 1h30m."""
    text = plain_text(value)
    seconds = real(value)
    if re.fullmatch(f"(?:{_DURATION})+", text):
        parts = re.findall(_DURATION, text)
        seconds = sum(float(count) * _SECONDS.get(unit, _SECONDS[unit[0]]) for count, unit in parts)
    if not seconds > 0:
        raise UsageError(f"{what} must be a duration such as 0.5s, 90m or 1h30m, not {value!r}")
    return seconds
