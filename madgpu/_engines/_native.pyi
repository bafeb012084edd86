"""The extension module built from kernels/cpu/module.cpp."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def instruction_sets() -> list[str]: ...
def lanes(instruction_set: str, /) -> int: ...
def simulate(
    instruction_set: str,
    n: int,
    windows: NDArray[np.int32],
    weights: NDArray[np.float32],
    seed: int,
    first: int,
    count: int,
    bins: Sequence[int],
    pairwise: int,
    kind: int,
    /,
) -> bytes: ...
def philox(instruction_set: str, counter: Sequence[int], key: int, /) -> list[int]: ...
def draw_only(instruction_set: str, n: int, seed: int, count: int, /) -> int: ...
def exponential(
    instruction_set: str, words: NDArray[np.uint32], out: NDArray[np.uint32], /
) -> None: ...
def normal_quantile(
    instruction_set: str,
    p: NDArray[np.float32],
    q: NDArray[np.float32],
    out: NDArray[np.float32],
    /,
) -> None: ...
