"""The speeds that the devices have shown, and the time that the rest of the work should take."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from madgpu._results.state import State

MEMORY = 0.7  # the weight that a size's earlier blocks keep when another arrives


class Speeds:
    """Speeds in normals a second. Runs are numbered by their place in the runner's list."""

    def __init__(self) -> None:
        # For each run and device, and then each size: recent normals, and their seconds.
        self._timed: dict[tuple[int, str], dict[int, tuple[float, float]]] = defaultdict(dict)
        self._fastest: dict[int, float] = {}

    def note(self, run: int, device: str, n: int, count: int, seconds: float) -> None:
        earlier_normals, earlier_seconds = self._timed[run, device].get(n, (0.0, 0.0))
        recent = MEMORY * earlier_normals + n * count, MEMORY * earlier_seconds + seconds
        self._timed[run, device][n] = recent
        self._fastest[run] = max(self._fastest.get(run, 0.0), n * count / seconds)

    def fastest(self, run: int) -> float | None:
        """Return the best speed of any block. Short blocks mostly measure their own overhead."""
        return self._fastest.get(run)

    def seconds_left(self, states: Sequence[State], devices: Iterable[str]) -> float | None:
        """Predict the time that these devices still need, or return None if it is too early.

        Each size is priced at its own speed, or else at that of its timed neighbours.
        """
        threads, seconds = Counter(devices), 0.0
        for run, state in enumerate(states):
            left = state.normals_left()
            if not left:
                continue
            sizes, speeds = np.log(list(left)), np.zeros(len(left))
            for device, count in threads.items():
                if timed := sorted(self._timed[run, device].items()):
                    known = [normals / taken for _, (normals, taken) in timed]
                    speeds += count * np.interp(sizes, np.log([n for n, _ in timed]), known)
            if not speeds.all():
                return None
            seconds += float(np.sum(np.array(list(left.values())) / speeds))
        return seconds
