"""How hard to work, and the saved pieces that let a reproduction resume."""

import io
import zipfile
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from madgpu._arrays import Floats
from madgpu._cores import usable_cores
from madgpu._files import write_whole

SEED = 20220725
Key = TypeVar("Key")


@dataclass(frozen=True)
class Effort:
    name: str
    target_se: str
    efficiency_repetitions: int
    printed_checks: int  # of 1,000 repetitions each, at the sizes that the paper tabulates
    other_checks: int
    generator_repetitions: int


QUICK = Effort("quick", "5e-5", 320_000, 100, 3, 4_000_000)
FULL = Effort("full", "paper", 10_000_000, 1000, 20, 10_000_000)


@dataclass(frozen=True)
class Workspace:
    folder: Path
    effort: Effort
    threads: int | None
    say: Callable[[str], None]

    def pieces(
        self, title: str, compute: Callable[[Key, np.random.Generator], Floats], keys: Sequence[Key]
    ) -> dict[Key, Floats]:
        """Call `compute` for each key, with its own random stream. Save and reuse the results."""

        def piece(key: Key) -> Floats:
            stream = zlib.crc32(f"{title} {key} {self.effort}".encode())
            path = self.folder / f"{compute.__name__}-{stream:08x}.npz"
            # A piece takes seconds, so one that fails its zip checksum is simply made again.
            with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                return np.asarray(np.load(io.BytesIO(path.read_bytes()))["piece"])
            result, file = compute(key, np.random.default_rng([SEED, stream])), io.BytesIO()
            np.savez(file, piece=result)
            write_whole(path, file.getvalue())
            return result

        self.say(f"{title}.")
        with ThreadPoolExecutor(self.threads or usable_cores()) as threads:
            return dict(zip(keys, threads.map(piece, keys), strict=True))
