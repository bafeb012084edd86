"""Compilers are slow, so the test processes share what they build."""

import hashlib
import secrets
from pathlib import Path

CACHE = Path(__file__).parents[2] / ".kernel_cache"


def cached(key, build):
    """Return the path of the file that `build(path)` makes, which is built once for each key."""
    path = CACHE / hashlib.sha256(repr(key).encode()).hexdigest()
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        build(unfinished := path.with_suffix(f".{secrets.token_hex(4)}"))
        unfinished.replace(path)
    return path
