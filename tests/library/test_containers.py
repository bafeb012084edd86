"""Other libraries' arrays keep their masks, digits and units, or are refused with a remedy."""

import datetime
import warnings
from collections import deque
from decimal import Decimal

import astropy.units as u
import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.nddata import CCDData, NDData, NDDataArray
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import madgpu

PINT = pint.UnitRegistry()
X, MASK = np.array([1, 2, 4, 900, 900, 900]), np.arange(6) >= 3
MASKED = np.ma.masked_array(X, MASK)


def raw(x, **options):
    return madgpu.mad(x, factors=1, **options)


def median(x, **options):
    return madgpu.quantile(x, 0.5, "sm", **options)


def both(x, **options):
    return np.array([raw(x, **options), median(x, **options)]).tolist()


def cases(**named):
    return pytest.mark.parametrize("x", named.values(), ids=named)


either = pytest.mark.parametrize("function", [raw, median])


class Variable:
    """Converts itself to a masked array, as netCDF4's variables do."""

    def __array__(self, dtype=None, copy=None):
        return MASKED


WITH_MASKS = cases(
    numpy=MASKED,
    masked=Masked(X, MASK),
    quantity=Masked(X * u.m, MASK),
    ccd=CCDData(X, mask=MASK, unit="adu"),
    nddata=NDData(X, mask=MASK * 8),
    nddata_array=NDDataArray(X, mask=MASK),
    column=MaskedColumn(X, mask=MASK),
    dask=da.ma.masked_array(da.from_array(X, chunks=4), MASK),
    pint=PINT.Quantity(MASKED, "m"),
    variable=Variable(),
    elements=list(MASKED),
    astropy_elements=list(Masked(X, MASK)),
    objects=np.ma.masked_array(np.array([1, 2, 4, "a", "b", "c"], object), MASK),
)


@WITH_MASKS
def test_masks(x):
    assert both(x) == both([x]) == [1, 2]


@pytest.mark.parametrize("row", [MASKED, Masked(X, MASK), da.ma.masked_array(X, MASK)])
@pytest.mark.parametrize("container", [list, tuple, deque, lambda rows: np.fromiter(rows, object)])
def test_masks_inside_a_container(row, container):
    assert both(container([X, row]), axis=1) == [[448, 1], [452, 2]]
    assert both([[X.tolist()], container([row])], axis=(1, 2)) == [[448, 1], [452, 2]]


BIG = 1_700_000_000_000_000_000
INTEGERS = [BIG, BIG + 10, None, BIG + 30]


@cases(
    polars=pl.Series(INTEGERS),
    unsigned=pl.Series(INTEGERS, dtype=pl.UInt64),
    int128=pl.Series(INTEGERS, dtype=pl.Int128),
    polars_decimal=pl.Series(INTEGERS).cast(pl.Decimal(38, 2)),
    polars_frame=pl.DataFrame({"t": INTEGERS}),
    polars_array=pl.Series([INTEGERS, None], dtype=pl.Array(pl.Int64, 4)),
    arrow=pa.array(INTEGERS),
    chunked=pa.chunked_array([INTEGERS[:1], INTEGERS[1:]]),
    dictionary=pa.array(INTEGERS).dictionary_encode(),
    arrow_list=pa.array([INTEGERS]),
    table=pa.table({"t": INTEGERS}),
    batch=pa.record_batch({"t": INTEGERS}),
    categorical=pd.Series(pd.Categorical.from_codes([0, 1, -1, 2], [BIG, BIG + 10, BIG + 30])),
    sparse=pd.arrays.SparseArray(np.array([BIG, BIG + 10, nan, BIG + 30], object)),
    decimals=[None if k is None else Decimal(k) for k in INTEGERS],
    in_a_list=[pl.Series(INTEGERS)],
    rows=[np.array([BIG, BIG + 10]), [nan, BIG + 30]],
)
def test_digits_survive_a_null_which_follows_the_policy(x):
    assert both(x, nan_policy="omit") == [10, float(BIG + 10)]
    assert np.isnan(both(x)).all()
    with pytest.raises(ValueError, match="contain NaN"):
        raw(x, nan_policy="raise")


def test_pandas_own_missing_value_is_always_omitted():
    assert raw(pd.Series(INTEGERS, dtype="int64[pyarrow]")) == 10
    assert raw([BIG, BIG + 10, pd.NA, BIG + 30]) == 10


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_columns_of_different_types_keep_their_digits(frame):
    columns = frame({"t": INTEGERS, "x": [0.5, None, 1.0, 2.0]})
    assert raw(columns, axis=0, nan_policy="omit").tolist() == [10, 0.5]


SECONDS = np.array([1, 2, 4, "NaT"], "m8[s]")
DELTAS = [*(datetime.timedelta(seconds=k) for k in (1, 2, 4)), None]


@cases(
    numpy=SECONDS,
    swapped=SECONDS.astype(">m8[ms]"),
    scalars=list(SECONDS),
    ticks=[SECONDS[0], np.timedelta64(2000, "ms"), datetime.timedelta(seconds=4), pd.NaT],
    rows=[SECONDS[:2], SECONDS[2:].astype("m8[us]")],
    python=DELTAS,
    pandas=pd.Series(SECONDS),
    index=pd.TimedeltaIndex(SECONDS),
    timedeltas=list(pd.Series(SECONDS)),
    frame=pd.DataFrame({"t": SECONDS}),
    polars=pl.Series(DELTAS),
    arrow=pa.array(DELTAS),
    xarray=xr.DataArray(SECONDS),
)
def test_durations(x):
    assert raw(x, nan_policy="omit") == SECONDS[0]
    assert median(x, nan_policy="omit") == SECONDS[1]
    assert madgpu.mad(x, nan_policy="omit") == np.timedelta64(2_204_962_609, "ns")
    assert np.isnat(raw(x))
    assert np.isnat(median(x))


def test_long_and_short_durations():
    assert raw(np.array([0, 10**6 + 1], "m8[D]")) == np.timedelta64((10**6 + 1) * 12, "h")
    assert raw(np.array([0, 6], "m8[ps]")) == np.timedelta64(3, "ps")
    assert raw((np.array([0, 10, 30]) + BIG).astype("m8[ns]")) == np.timedelta64(10, "ns")


@either
@cases(
    astropy=[[1, 2] * u.km, [1000, 2000] * u.m],
    scalars=[[1 * u.km], [1000 * u.m]],
    pint=[PINT.Quantity([1, 2], "km"), PINT.Quantity([1000, 2000], "m")],
    bare=[[1, 2] * u.km, [1000, 2000]],
    columns=[Column([1, 2], unit="km"), Column([1000, 2000], unit="m")],
    masked=[Masked([1, 2] * u.km), [1000, 2000] * u.m],
    images=[CCDData([1, 2], unit="adu"), CCDData([1, 2], unit="electron")],
    xarray=[xr.DataArray([1], attrs={"units": unit}) for unit in ("km", "m")],
)
def test_different_units_are_refused(function, x):
    with pytest.raises(ValueError, match=r"different units.*convert them all to one"):
        function(x, axis=0)


def test_one_unit_gives_a_bare_number():
    with warnings.catch_warnings(action="error"):
        for x in [1, 2, 4] * u.km, PINT.Quantity([1, 2, 4], "km"), [k * u.km for k in (1, 2, 4)]:
            assert (type(raw(x)), both(x)) == (np.float64, [1, 2])
    assert both([[1, 2] * u.km, ([1000, 2000] * u.m).to(u.km)], axis=0) == [[0, 0], [1, 2]]


@either
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_pooling_the_columns_of_a_frame_warns(function, frame):
    columns = {"a": [1, 2, 4], "b": [10, 20, 40]}
    with pytest.warns(madgpu.MadgpuWarning, match="axis=0") as caught:
        assert function(frame(columns)) == function([1, 2, 4, 10, 20, 40])
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert function(frame(columns), axis=None) == function([1, 2, 4, 10, 20, 40])
        assert function(frame({"a": columns["a"]})) == function(columns["a"])
        assert_allclose(function(frame(columns), axis=0), [function(c) for c in columns.values()])


def test_a_grouped_transform():
    frame = pd.DataFrame({"a": [1, 2, 4, 1, 3, 7.0], "b": [10, 20, 40, 10, 30, 70.0]})
    groups = frame.groupby(np.arange(6) // 3)
    with pytest.warns(madgpu.MadgpuWarning, match="axis=0"):
        groups.transform(raw)
    assert_array_equal(groups.transform(raw, axis=0), np.repeat([[1, 10], [2, 20]], 3, axis=0))


DATES = np.array([1, 2, 4, "NaT"], "M8[s]")


@pytest.mark.parametrize(
    ("x", "advice", "followed", "expected"),
    [
        (DATES, "subtract any one valid date", lambda x: x - x[1], SECONDS[0]),
        (pd.Series(DATES).dt.tz_localize("UTC"), "subtract", lambda x: x - x[1], SECONDS[0]),
        (pl.Series(DATES.astype("M8[ms]")), "subtract", lambda x: x - x[1], SECONDS[0]),
        (
            np.array([1, 2, 4, "NaT"], "m8[M]"),
            r"astype\('m8\[s\]'\)",
            lambda x: x.astype("m8[s]"),
            np.timedelta64(2_629_746, "s"),
        ),
        (np.array([1j, 2, -4]), "absolute values", np.abs, 1),
        (np.array([(1,), (2,), (4,)], [("name", int)]), "x..name..", lambda x: x["name"], 1),
        (np.array(["1", "2", "4"]), "convert it to numbers", lambda x: x.astype(float), 1),
        ({1, 2, 4}, "array or list", list, 1),
        ([[1, 2], [4]], "pad them with NaN", lambda x: [x[0], [*x[1], nan]], 1),
        ([np.array([BIG, BIG + 1]), [BIG + 3]], "pad them", lambda x: [x[0], [*x[1], nan]], 1),
        ([1, 2, 4, SECONDS[0]], "each kind on its own", lambda x: x[:3], 1),
        (pd.DataFrame({"a": X[:4], "t": SECONDS}), "on its own", lambda x: x["t"], SECONDS[0]),
        (NDData(X, mask=[1, 0]), "masked_array", lambda x: np.ma.masked_array(x.data, MASK), 1),
    ],
)
def test_following_the_advice_gives_the_right_value(x, advice, followed, expected):
    with pytest.raises(madgpu.MadgpuError, match=advice):
        raw(x, axis=None, nan_policy="omit")
    assert raw(followed(x), nan_policy="omit") == expected


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("kind", [lambda data: data, xr.DataTree])
def test_several_variables_are_refused_and_one_of_them_serves(kind, chunked):
    data = xr.Dataset({"name": ("t", X[:3])})
    x = kind(data.chunk() if chunked else data)
    with pytest.raises(TypeError, match=r"as x\['name'\]"):
        raw(x)
    assert raw(x["name"]) == 1


@pytest.mark.parametrize("name", ["bfloat16", "float8_e4m3fn", "float8_e5m2", "int4"])
def test_narrow_number_types(name):
    x = np.array([1, 2, 4]).astype(getattr(ml_dtypes, name))
    for each in x, list(x), [*x, None], np.ma.masked_array(x), [x]:
        assert both(each, nan_policy="omit") == [1, 2]


@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "float8_e4m3fn", "float64"])
def test_pytorch_tensors_that_require_grad(dtype):
    torch = pytest.importorskip("torch", reason="PyTorch is too large to install for this")
    x = torch.tensor([1.0, 2.0, 4.0], requires_grad=True).to(getattr(torch, dtype))
    assert both(x) == both(list(x)) == [1, 2]
    assert x.requires_grad


@pytest.mark.parametrize("function", [madgpu.outliers, madgpu.mad, madgpu.scale, madgpu.limits])
def test_a_bare_number_from_pandas_gets_a_warning_with_a_form_that_works(function):
    series = pd.Series([2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9])
    through_pandas = series.transform if function is madgpu.outliers else series.apply
    with pytest.warns(madgpu.MadgpuWarning, match=r"series.pipe\(madgpu.outliers\)"):
        through_pandas(function)
    with warnings.catch_warnings(action="error"):
        assert series.pipe(madgpu.outliers).tolist() == [False] * 3 + [True] + [False] * 3
        function(np.array(2.1))
