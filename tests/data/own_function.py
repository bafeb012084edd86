"""The user's function of function.h5."""


def moving_range(x, axis):
    return abs(x[:, 1:] - x[:, :-1]).mean(axis=axis)
