"""Reading a study's TOML file. Every mistake is refused here, before any work."""

import codecs
import difflib
import math
import re
import time
import tomllib
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from madgpu._engines.kinds.parent import ParentSampling
from madgpu._engines.kinds.wild import WildSampling
from madgpu._errors import UsageError
from madgpu._estimators import Estimator, parse_estimator
from madgpu._estimators.functions import Function, functions_among
from madgpu._files import PathLike, resolved
from madgpu._limits import LARGEST_SIMULATED, MOST_UNDER_A_PARENT
from madgpu._numbers import parse_whole, real
from madgpu._parents.reading import parse_parent
from madgpu._parents.table import Parent
from madgpu._results.precision import Precision
from madgpu._results.state import TALLIED_DEFAULT
from madgpu._simulation.parsing import parse_estimators, parse_precision, parse_sizes
from madgpu._simulation.user_functions import until
from madgpu._user_code.loading import load, parse_name
from madgpu._user_code.sibling_imports import refuse_clashes

KEYS = "n", "repetitions", "target_se", "seed", "estimators", "scenarios"
SCENARIO_KEYS = "parent", "wild", "scale", "shift"
# The words that people use in place of a key, where its spelling would not suggest it.
SYNONYMS = {"sizes": "n", "size": "n", "reps": "repetitions", "distribution": "parent"}
SYNONYMS |= {"distributions": "scenarios", "outliers": "wild", "se": "target_se", "loc": "shift"}

MOST_SCENARIOS, MOST_ESTIMATORS = 200, 16
MOST_CHECKPOINTS = 600  # each holds a file open, and systems often allow only 1,024
MOST_ROWS = 20_000  # of results. Each takes about 70 kB of memory
LONGEST_LABEL, LARGEST_FILE = 60, 2**20
LEAST_SCALE, FURTHEST = 1e-3, 1e6  # of wild values, within which the sums keep every statistic


@dataclass(frozen=True)
class Study:
    """What a study's file asks for. Estimators and scenarios are keyed by their labels."""

    name: str
    sizes: tuple[int, ...]
    precision: Precision
    seed: int
    estimators: Mapping[str, Estimator]
    scenarios: Mapping[str, ParentSampling]

    def vet(self, deadline: float) -> None:
        """Refuse a function that is no estimator of scale, before any folder is made."""
        for function in functions_among(self.estimators.values()):
            for n in until((time.monotonic() + deadline) / 2, self.sizes):
                function.constants(n, "array")


def read_study(given: PathLike) -> Study:
    path = resolved(given)
    with _about(str(given)):
        top = _with_known_keys(_toml(path), KEYS)
        for key, example in ("n", 'n = "5,10,20"'), ("estimators", ""), ("scenarios", ""):
            if key not in top:
                raise UsageError(f"the key {key} is missing: add {example or f'a table [{key}]'}")
        with _about("n"):
            sizes = parse_sizes(",".join(map(str, _as_list(top["n"]))))
        precision = parse_precision(top.get("repetitions"), top.get("target_se"))
        seed = parse_whole(top.get("seed", 0), "the seed", 0, 2**64 - 1)
        names = _labelled(top, "estimators", MOST_ESTIMATORS, _split_estimators)
        entries = _labelled(top, "scenarios", MOST_SCENARIOS, _as_list)
        _check_extent(len(sizes), list(names.values()), len(entries))

        estimators, scenarios = {}, {}
        for label, name in names.items():
            with _about(f"estimator {label!r}"):
                estimators[label] = _estimator(name, path.parent)
        refuse_clashes([each.loaded.neighbours for each in functions_among(estimators.values())])
        for label, entry in entries.items():
            with _about(f"scenario {label!r}"):
                scenarios[label] = _scenario(entry, path.parent)
                scenarios[label].check_size(sizes[0])
    return Study(path.stem, sizes, precision or TALLIED_DEFAULT, seed, estimators, scenarios)


@contextmanager
def _about(place: str) -> Iterator[None]:
    """Start any refusal with the place in the file that caused it."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{place}: {error}") from error


def _toml(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise UsageError(f"cannot read it ({error.strerror}): give a study's TOML file") from error
    if len(content) > LARGEST_FILE:
        raise UsageError("it is too large to be a study: give a study's TOML file")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise UsageError("it is not UTF-8 text: save it again as UTF-8") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(
            f"it is not valid TOML ({error}): give each key once, put straight double quotes "
            "around text and around labels with spaces or signs, and write paths with /"
        ) from error


def _with_known_keys(table: Mapping[str, object], known: Sequence[str]) -> dict[str, object]:
    """Return a table with its keys in their usual spelling, or refuse one that is unknown."""
    found: dict[str, object] = {}
    for typed, value in table.items():
        key = _usual_spelling(typed)
        if key in found:
            raise UsageError(f"the key {key} is given twice: keep one")
        if key not in known:
            nearest = difflib.get_close_matches(SYNONYMS.get(key, key), known, 1, 0.5)
            remedy = f"the nearest is {nearest[0]}" if nearest else f"use {', '.join(known)}"
            raise UsageError(f"the key {typed!r} is unknown: {remedy}")
        found[key] = value
    return found


def _usual_spelling(key: str) -> str:
    return key.strip().lower().replace("-", "_").replace(" ", "_")


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _split_estimators(value: object) -> list[object]:
    return (
        [each.name for each in parse_estimators(value)]
        if isinstance(value, str)
        else _as_list(value)
    )


def _labelled(
    top: Mapping[str, object], key: str, most: int, split: Callable[[object], list[object]]
) -> dict[str, object]:
    """Read a table of labels, or a list of names that are their own labels."""
    given: dict[str, object]
    if isinstance(typed := top[key], dict):
        given = typed
    else:
        names = split(typed)
        if not all(isinstance(name, str) for name in names):
            raise UsageError(f"{key} must be a table [{key}] with lines of the form label = ...")
        given = {str(name): name for name in names}
    if not 1 <= len(given) <= most:
        raise UsageError(f"it has {len(given):,} {key}: give from 1 to {most}")
    for label, value in given.items():
        if label == "n" or _usual_spelling(label) in KEYS[1:]:  # but N may name the normal
            raise UsageError(f"{label} stands in the table [{key}]: move it above the first table")
        has_controls = any(unicodedata.category(each) in ("Cc", "Zl", "Zp") for each in label)
        if has_controls or not 0 < len(label.strip()) <= LONGEST_LABEL:
            raise UsageError(
                f"the label {label[:80]!r} must be one line of 1 to {LONGEST_LABEL} characters"
            )
        if isinstance(value, dict) and (inner := next(iter(value), ""))[:1].isdigit():
            raise UsageError(f'a label with a point needs quotes: write "{label}.{inner}"')
    return given


def _check_extent(sizes: int, names: Sequence[object], scenarios: int) -> None:
    if sizes * (len(names) + 1) > MOST_UNDER_A_PARENT:
        most = MOST_UNDER_A_PARENT // (len(names) + 1)
        raise UsageError(f"with these estimators a study can have {most} sizes: give fewer")
    functions = sum(isinstance(name, str) and _is_own(name) for name in names)
    # A checkpoint always has the sample median too.
    if scenarios * sizes * (len(names) + 1 + functions) > MOST_ROWS:
        raise UsageError(
            f"scenarios × sizes × estimators must be at most {MOST_ROWS:,}, counting sm once more "
            "for each checkpoint: split the study into several"
        )
    if scenarios * (1 + functions) > MOST_CHECKPOINTS:
        raise UsageError(
            f"scenarios × (1 + your own functions) must be at most {MOST_CHECKPOINTS}: split the "
            "study into several"
        )


def _is_own(name: str) -> bool:
    return parse_name(name.strip()) is not None and not name.strip().lower().startswith("thd:")


def _located(name: str, folder: Path) -> str:
    """Make FILE.py:NAME start from the study's folder. Any other name is left as it is."""
    source, _, attribute = name.strip().rpartition(":")
    if not source.lower().endswith(".py"):
        return name
    file = source.replace("\\", "/")
    return f"{file if file.startswith('~') else folder / file}:{attribute}"


def _refuse_escapes(name: str) -> None:
    """Refuse a Windows path in which TOML has read a backslash and a letter as one character."""
    if ".py:" in name.lower() and re.search("[\b\t\n\f\r]", name.strip()):
        raise UsageError(f"TOML reads the backslash in {name!r} as an escape: write paths with /")


def _estimator(name: object, folder: Path) -> Estimator:
    if not isinstance(name, str):
        raise UsageError('it must be a name in quotes, such as "qn" or "mine.py:biweight"')
    _refuse_escapes(name)
    estimator = parse_estimator(name.replace("\\", "/"))
    if isinstance(estimator, Function):  # it keeps its short name, so that the folder can move
        return replace(estimator, code=load(_located(estimator.name, folder)))
    return estimator


def _parent(name: object, folder: Path) -> Parent:
    if not isinstance(name, str):
        raise UsageError('a parent must be a name in quotes, such as "t(3)" or "mine.py:slash"')
    _refuse_escapes(name)
    located = _located(name, folder)
    parent = parse_parent(located)
    return replace(parent, name=name.strip()) if parent.name == located != name else parent


def _scenario(entry: object, folder: Path) -> ParentSampling:
    given = _with_known_keys(entry, SCENARIO_KEYS) if isinstance(entry, dict) else {"parent": entry}
    parent = _parent(given.get("parent", "norm"), folder)
    if "wild" not in given:
        if given.keys() - {"parent"}:
            raise UsageError("scale and shift are for wild values: add their number, as wild = 1")
        return ParentSampling(parent)
    count = parse_whole(given["wild"], "wild, the number of wild values,", 0, LARGEST_SIMULATED)
    scale = _number(given.get("scale", 1), "scale", LEAST_SCALE, FURTHEST)
    shift = _number(given.get("shift", 0), "shift", -FURTHEST, FURTHEST)
    if count and (scale, shift) == (1, 0):
        raise UsageError("its wild values are like all the others: add scale = 10 or shift = 6")
    return WildSampling.of(parent, count, scale, shift) if count else ParentSampling(parent)


def _number(value: object, key: str, least: float, most: float) -> float:
    number = real(value)
    if math.isnan(number) or not least <= number <= most:
        raise UsageError(f"{key} must be a number from {least:g} to {most:g}, not {value!r}")
    return number
