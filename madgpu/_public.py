"""What the public functions and classes share: their home, and the text of common parameters."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Public = TypeVar("Public", bound=Callable[..., object])

PARAMETERS = {
    "x": """x : array_like
    Real numbers or durations: a list, a NumPy or CuPy array, or a container of pandas, polars,
    xarray, astropy and others. CuPy arrays give CuPy results.""",
    "estimator": """estimator : str or callable, optional
    A MAD, named by its median: "sm" (the sample median), "hd" (Harrell-Davis), "thd-sqrt" or
    "thd:WIDTH" (trimmed Harrell-Davis). Or "qn", "sn" or "shamos". Or a function of your own,
    ``f(x, axis=1)``, with the results of `simulate` as `factors`.""",
    "axis": """axis : int, tuple of int or None, optional
    The axes along which each sample runs. By default, all the values form one sample.""",
    "series_axis": """axis : int, optional
    The axis along which the window moves. The default is the last.""",
    "nan_policy": """nan_policy : {"propagate", "omit", "raise"}, optional
    Whether a NaN makes its sample's result unknown, is left out, or raises an error. Masked
    values and ``pandas.NA`` are always left out.""",
    "keepdims": """keepdims : bool, optional
    Whether to keep the reduced axes, with length 1.""",
    "factors": """factors : str, float or Results, optional
    The source of the bias correction. "madgpu" is the shipped factor for each sample size. The
    others are "paper", "asymptotic", the results of `simulate`, or a number: 1 gives the raw
    statistic. For "sm" there are also "park", "hayes", "williams" and "croux-rousseeuw".""",
    "tails": """factors : "madgpu" or Results, optional
    The source of the estimator's distribution: the shipped tables, or the results of `simulate`
    with ``distribution=True``.""",
    "resolution": """resolution : float, duration or quantity, optional
    The step to which `x` was rounded. Without it, ties bias every estimator.""",
    "rate": """rate : float, optional
    The probability of a false alarm on independent data from the normal, or from `parent`. The
    default of 0.0027 is that of three normal standard deviations.""",
    "per": """per : {"value", "sample"}, optional
    Whether `rate` applies to each value, or to the event that a sample has any false alarm.""",
    "per_or_new": """per : {"value", "sample", "new"}, optional
    Whether `rate` applies to each value of the sample, to the event that it has any false alarm,
    or to a new value that is not in the sample.""",
    "parent": """parent : distribution or str, optional
    The shape of the data's distribution, if it is not normal: one of SciPy's continuous
    distributions, or text such as "t(3)". σ is then SciPy's `scale`. Any other object with ``ppf``
    and ``isf`` has σ = 1 as it is. The first call at a size runs a short simulation.""",
    "workers": """workers : int, optional
    The number of threads, or -1 for every usable core. They share the samples or the stretches of
    a series, and change no result or warning.""",
    "k": """k : float, optional
    A fixed cutoff in units of the scale, in place of `rate`. `factors` then takes the same values
    as in `scale`.""",
    "side": """side : {"both", "low", "high"}, optional
    The side of the median on which to look for outliers. `rate` applies to that side alone.""",
    "window": """window : int, span or pair
    A number of values, centred on each value, or a pair ``(before, after)``. With `times`, it is
    a span of time such as ``"4h"``, or a pair of spans. A span includes its ends.""",
    "times": """times : array_like, optional
    The time of each place along `axis`, in ascending order: numbers, dates or durations. If
    `window` is a duration, the default is the labels of a pandas or xarray object.""",
    "where": """device : str, optional
    "auto" (every usable GPU, or else the CPU), "cpu", "cuda" or a list such as "cuda:0,1".
threads : int, optional
    The number of CPU threads. The default is every usable core.
scheduler : str, optional
    The address or the scheduler file of a Dask cluster that is to do the work.""",
    "dry_run": """dry_run : bool, optional
    Whether only to time the devices for a few seconds, and forecast the work that is left, its
    time, the standard errors and the space on disk. No file is created or changed.""",
    "progress": """progress : bool, optional
    Whether to report progress on standard error.""",
}


def public(item: Public) -> Public:
    """Prepare a function or a class for export from `madgpu`.

    Pickles then name it as `madgpu.NAME`, wherever its file moves. In a function's docstring, a
    line `$name` becomes that entry of PARAMETERS. `help()` shows the signature without its types,
    which the docstring gives in words.
    """
    item.__module__ = "madgpu"
    if inspect.isfunction(item):
        item.__doc__ = re.sub(r"(?m)^( *)\$(\w+)$", _parameter_text, item.__doc__ or "")
        parameters = inspect.signature(item).parameters.values()
        untyped = [each.replace(annotation=each.empty) for each in parameters]
        vars(item)["__signature__"] = inspect.Signature(untyped)
    return item


def _parameter_text(line: re.Match[str]) -> str:
    indent, name = line.groups()
    return textwrap.indent(PARAMETERS[name], indent)
