"""Reading numbers and flags as people type them. Every option and argument uses this one reader."""

import math
import operator
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal

import numpy as np

from madgpu._arrays import is_number
from madgpu._errors import UsageError

_SUPERSCRIPTS = "⁻?[⁰¹²³⁴-⁹]+"
_GROUPED = r"[1-9]\d{0,2}([, '\u2019])\d{3}(\1\d{3})*"
_MULTIPLES = {"k|thousand": 3, "m|million": 6, "g|b|bn|billion": 9}


def plain_text(value: object) -> str:
    """Convert to lower case, and replace a word processor's spaces, dashes and digits."""
    text = re.sub(f"10({_SUPERSCRIPTS})", r"10^\1", str(value))
    text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
    return " ".join(text.lower().split())


def real(value: object) -> float:
    """Read a number, or text such as 1e-3, 10^-3, 0.1% or 1/1000. Return NaN for anything else."""
    if not isinstance(value, str):
        return float(value) if is_number(value) else math.nan
    top, slash, bottom = plain_text(value).partition("/")
    with suppress(ArithmeticError):
        if top.endswith("%") and not slash:
            return float(_decimal(top[:-1]) / 100)
        return float(_decimal(top) / _decimal(bottom) if slash else _decimal(top))
    return math.nan


def whole(value: object) -> int | None:
    """Read a whole number such as 21, 21.0, "1e9", "1,000" or "10k". Return None for any other."""
    with suppress(TypeError):
        return operator.index(value)  # type: ignore[arg-type]
    if not isinstance(value, str):
        return int(value) if isinstance(value, float | np.floating) and value.is_integer() else None
    text = plain_text(value)
    for words, power in _MULTIPLES.items():
        text = re.sub(rf"(?<=\d) ?({words})$", f"e{power}", text)
    with suppress(ArithmeticError):
        number = _decimal(text)
        if abs(number) < 10**30 and number == int(number):  # a longer one could take minutes
            return int(number)
    return None


def parse_whole(value: object, what: str, least: int, most: int) -> int:
    """Parse a whole number within limits."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", plain_text(value)):
        raise UsageError(f"{what} {value!r} is ambiguous: write it without separators")
    number = whole(str(value))
    if number is None or not least <= number <= most:
        raise UsageError(
            f"{what} must be a whole number from {least:,} to {most:,}, such as 10, not {value!r}"
        )
    return number


def parse_flag(value: object, what: str, hint: str = "") -> bool:
    """Parse a boolean. Text such as "no", as from a settings file, means what it says."""
    if plain_text(value) in ("true", "yes", "on", "1", "1.0"):
        return True
    if plain_text(value) in ("false", "no", "off", "0", "0.0", "none", ""):
        return False
    raise UsageError(f"{what} must be true or false, not {value!r}{hint}")


def _decimal(text: str) -> Decimal:
    """Convert plain text exactly, or raise an ArithmeticError."""
    if re.fullmatch(_GROUPED, text := text.strip()):
        text = re.sub(r"\D", "", text)
    text = re.sub(r" ?[x×*·] ?10(\^|\*\*)", "e", text)
    if (number := Decimal(re.sub(r"^10(\^|\*\*)", "1e", text))).is_nan():
        raise ArithmeticError(text)
    return number
