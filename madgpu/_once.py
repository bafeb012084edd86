"""Remembering the results of slow functions, so that threads never repeat each other's work."""

import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Remembered(Generic[Arguments, Result]):
    """A function that computes its result once for each tuple of positional arguments.

    Unlike with `functools.lru_cache`, a thread that asks for a result which is being computed waits
    for it. Beyond `most` results, the oldest is forgotten. A failure is never remembered.
    """

    def __init__(self, function: Callable[Arguments, Result], most: int) -> None:
        update_wrapper(self, function)
        self._function, self.most = function, most
        self._results: dict[Hashable, Result] = {}
        self._under_way: dict[Hashable, threading.Lock] = {}

    def __call__(self, *key: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        assert not keywords, "only positional arguments are remembered"
        try:
            return self._results[key]
        except KeyError:
            pass
        try:
            with self._under_way.setdefault(key, threading.Lock()):
                with suppress(KeyError):
                    return self._results[key]
                result = self._results[key] = self._function(*key, **keywords)
        finally:
            self._under_way.pop(key, None)
        if len(self._results) > self.most:
            with suppress(KeyError, RuntimeError):  # another thread is doing the same
                del self._results[next(iter(self._results))]
        return result

    def knows(self, *key: Hashable) -> bool:
        return key in self._results

    def cache_clear(self) -> None:
        self._results.clear()


def once(most: int) -> Callable[[Callable[Arguments, Result]], Remembered[Arguments, Result]]:
    """Return a decorator that makes a function remember up to `most` results."""
    return partial(Remembered, most=most)
