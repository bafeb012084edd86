"""Frames with stars and a noise that grows with the level, for tests, benchmarks and the manual.

python scripts/synthetic_frames.py    draws docs/stack.png
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import madgpu
from madgpu._arrays import Array, Floats
from madgpu._reports.drawing import panels

SKY, READ_NOISE = 400, 5


class Frames(NamedTuple):
    values: Floats
    truth: Floats
    sigma: Floats
    hits: Array  # which values were hit


def frames(count: int, side: int, hit_share: float = 0.0, seed: int = 0) -> Frames:
    """Make a stack. Hits add from 7 to 700 σ."""
    rng, truth = np.random.default_rng(seed), np.full((side, side), float(SKY))
    star = np.exp(-np.add.outer(*[np.arange(-8, 9) ** 2 / 8] * 2))
    for row, column in rng.integers(side - len(star), size=(side * side // 1500, 2)):
        truth[row : row + len(star), column : column + len(star)] += (
            10 ** rng.uniform(2, 4.3) * star
        )
    sigma = np.sqrt(truth + READ_NOISE**2)
    scores = rng.standard_normal((count, side, side))
    hits = rng.random(scores.shape) < hit_share
    scores[hits] += 7 * 100 ** rng.random(np.count_nonzero(hits))
    return Frames(truth + sigma * scores, truth, sigma, hits)


def main() -> None:
    stack = frames(5, 128, hit_share=0.01).values
    combined = madgpu.combine(stack)
    images = {
        "One of five frames": stack[0],
        "Their mean": stack.mean(axis=0),
        "combine": combined.mean,
    }
    figure, grid = panels(1, 3, 3.6)
    for axes, (title, image) in zip(grid, images.items(), strict=True):
        axes.imshow(np.arcsinh((image - SKY) / 30), cmap="gray", vmin=-1.5, vmax=5)
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs" / "stack.png", dpi=90)


if __name__ == "__main__":
    main()
