"""The MAD and other robust scales without bias: their factors, intervals and outlier rules."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from madgpu import _moved as _moved

__version__ = "0.6.0"

__all__ = [
    "Combined",
    "Estimate",
    "Filtered",
    "Interval",
    "Limits",
    "MadgpuError",
    "MadgpuWarning",
    "Report",
    "Results",
    "Rolling",
    "combine",
    "crosscheck",
    "cutoff",
    "doctor",
    "factor",
    "hampel",
    "interval",
    "limits",
    "load",
    "mad",
    "outliers",
    "quantile",
    "reproduce",
    "rolling",
    "scale",
    "simulate",
    "study",
]

if _TYPE_CHECKING:
    from madgpu._checks.crosscheck import crosscheck
    from madgpu._checks.doctor import doctor
    from madgpu._errors import MadgpuError, MadgpuWarning
    from madgpu._library.lookups import cutoff, factor
    from madgpu._library.robust import mad, quantile, rolling, scale
    from madgpu._library.rules import hampel, interval, limits, outliers
    from madgpu._library.signatures import Combined, Filtered, Interval, Limits, Rolling
    from madgpu._library.stacks.combining import combine
    from madgpu._reproduction import reproduce
    from madgpu._results.report import Report
    from madgpu._results.results import Estimate, Results
    from madgpu._simulation.simulate import load, simulate
    from madgpu._study import study
else:
    # Each name loads on first use, so that `mad` does not wait for HDF5, nor `--help` for SciPy.
    _HOMES = {
        "Combined": "_library.signatures",
        "Estimate": "_results.results",
        "Filtered": "_library.signatures",
        "Interval": "_library.signatures",
        "Limits": "_library.signatures",
        "MadgpuError": "_errors",
        "MadgpuWarning": "_errors",
        "Report": "_results.report",
        "Results": "_results.results",
        "Rolling": "_library.signatures",
        "combine": "_library.stacks.combining",
        "crosscheck": "_checks.crosscheck",
        "cutoff": "_library.lookups",
        "doctor": "_checks.doctor",
        "factor": "_library.lookups",
        "hampel": "_library.rules",
        "interval": "_library.rules",
        "limits": "_library.rules",
        "load": "_simulation.simulate",
        "mad": "_library.robust",
        "outliers": "_library.rules",
        "quantile": "_library.robust",
        "reproduce": "_reproduction",
        "rolling": "_library.robust",
        "scale": "_library.robust",
        "simulate": "_simulation.simulate",
        "study": "_study",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'madgpu' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"madgpu.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
