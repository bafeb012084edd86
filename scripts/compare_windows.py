"""Print what `hampel` catches and flags at each window length, beside the classic rule."""

from typing import Any

import numpy as np

import madgpu

WINDOWS = 5, 7, 11, 21, 51, 101
POINTS, APART = 4 * 10**6, 200  # one spike in so many points, so that no window has two
RULES: dict[str, dict[str, Any]] = {"default": {}, "classic": {"k": 3, "factors": "asymptotic"}}


def main() -> None:
    noise = np.random.default_rng(0).standard_normal(POINTS)
    print("| Window |", *(f"{window} |" for window in WINDOWS))
    for name, options in RULES.items():
        for height in 0, 5, 8:
            x = noise.copy()
            judged = slice(APART // 2, None, APART) if height else slice(None)
            if height:
                x[judged] = height
            shares = (madgpu.hampel(x, w, **options).outliers[judged].mean() for w in WINDOWS)
            cells = (f"{share:.{0 if height else 2}%} |" for share in shares)
            print(f"| {name}, {f'{height}σ spikes' if height else 'clean values'} |", *cells)


if __name__ == "__main__":
    main()
