"""Arrays that break numerical code, for every function of the library."""

import numpy as np

SHAPES = (0,), (1,), (2,), (3,), (12,), (0, 4), (3, 9), (10, 2, 2)


def _fillings(rng, shape):
    """Every value is finite unless the name says otherwise."""
    tails, few = rng.standard_t(1.5, shape), rng.random(shape) < 0.12
    whole = rng.integers(0, 100, shape) + 150 * few
    yield "floats", tails
    yield "float32", tails.astype("f4")
    yield "float16", tails.astype("f2")
    yield "tiny", tails * 1e-200
    yield "huge", np.clip(tails, -30, 30) * 1e306
    yield "far from zero", tails + 1e12
    yield "tied", np.round(tails)
    yield "constant", np.full(shape, 0.1)
    yield "an infinity", np.where(np.arange(tails.size).reshape(shape) == 5, np.inf, tails)
    yield "NaN", np.where(few, np.nan, tails)
    yield "masked", np.ma.masked_array(np.where(few, 9e9, tails), few)
    yield "bytes", whole.astype("u1")
    yield "booleans", whole % 2 == 0
    yield "timestamps", whole + 1_700_000_000_000_000_001
    yield "all of int64", rng.integers(-(2**63), 2**63, shape)
    yield "top of uint64", np.uint64(2**64 - 1) - whole.astype("u8")
    yield "beyond 64 bits", whole.astype(object) + 2**80


def _layouts(x):
    yield x
    yield np.repeat(x[::-1], 2, axis=0)[::-2]
    yield x.T.copy().T
    yield x.astype(x.dtype.newbyteorder())


def cases():
    """(name, x, axis), each x read-only, so that a write to it is an error."""
    rng = np.random.default_rng(0)
    for shape in SHAPES:
        for turn, (name, filled) in enumerate(_fillings(rng, shape), len(shape) + sum(shape)):
            for axis in {0, len(shape) - 1}:
                x = list(_layouts(filled))[(turn + axis) % 4]
                x.flags.writeable = False
                yield f"{name} {shape} along {axis}", x, axis


def samples(x, axis):
    """Each as a list of Python's own numbers, with None where it is masked."""
    along = np.moveaxis(x, axis, -1)
    return [along[index].tolist() for index in np.ndindex(along.shape[:-1])]
