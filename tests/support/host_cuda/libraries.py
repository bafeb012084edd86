"""Substitutes for what CuPy ships as machine code: Thrust, CUB's device-wide calls and cuBLAS.

CuPy's own code still checks and prepares each call. cuRAND is the real one, in its host mode.
"""

import ctypes
import math
import sys
from types import SimpleNamespace

import cupy
import cupy_backends.cuda.libs as backends
import numpy as np
from cupy.cuda import cub, runtime, thrust


def _view(address, dtype, shape, strides=None):
    """Return device memory as a NumPy array. It must belong to the current device."""
    if math.prod(shape) and runtime.pointerGetAttributes(address).device != runtime.getDevice():
        raise runtime.CUDARuntimeError(700)
    interface = {"data": (address, False), "typestr": np.dtype(dtype).str, "version": 3}
    interface |= {"shape": tuple(shape), "strides": strides}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def _host(array):
    return _view(array.data.ptr, array.dtype, array.shape, array.strides)


def _sort(dtype, data, keys, shape):
    """Sort along the last axis, and return the order."""
    values = _view(data, dtype, shape)
    cupy.cuda.alloc(values.nbytes)  # Thrust takes a buffer from the pool, which can run out
    order = values.argsort(kind="stable")
    if values.ndim == 1 and values.dtype.kind == "f":  # a radix sort starts with negative NaNs
        order = order[np.argsort(~(np.signbit(values) & np.isnan(values))[order], kind="stable")]
    values[...] = np.take_along_axis(values, order, axis=-1)
    return order


def _argsort(dtype, indices, data, keys, shape):
    _view(indices, np.intp, shape)[...] = _sort(dtype, data, keys, shape)


def _reduce(x, operation, axes, kept_axes, out=None, keepdims=False, contiguous_size=0):
    method = cub.cupy_cub_op(operation).name.split("_")[-1].lower()
    with np.errstate(all="ignore"):
        found = getattr(_host(x), method)(axis=axes if kept_axes else None, keepdims=keepdims)
    result = cupy.asarray(np.asarray(found, np.int64 if "arg" in method else x.dtype))
    if out is None:
        return result
    out[...] = result
    return out


def _scan(x, operation):
    values = _host(x := cupy.ascontiguousarray(x)).reshape(-1)
    (np.cumsum if operation == cub.CUPY_CUB_CUMSUM else np.cumprod)(values, out=values)
    return x


def _histogram(x, counts, edges):
    """Count whole numbers in the bins between `edges` edges from 0, as `bincount` asks."""
    _host(counts)[...] = np.histogram(_host(x), np.arange(edges) - 0.5)[0]
    return counts


def _multiply(_, flip_a, flip_b, m, n, k, alpha, a, b, beta, c):
    """Compute c = a b in float64. Each matrix is an address, a type and a column's stride."""

    def matrix(address, kind, stride, shape, flipped=False):
        assert kind == runtime.CUDA_R_64F and stride >= shape[bool(flipped)]
        return _view(address, float, shape, (8 * stride, 8) if flipped else (8, 8 * stride))

    assert [ctypes.c_double.from_address(each).value for each in (alpha, beta)] == [1, 0]
    with np.errstate(all="ignore"):
        matrix(*c, (m, n))[...] = matrix(*a, (m, k), flip_a) @ matrix(*b, (k, n), flip_b)


def _gemm(*given):
    _multiply(*given[:7], given[7:10], given[10:13], given[13], given[14:17])


def _batched_gemm(*given):
    assert given[20] == 1, "only a batch of one product is substituted"
    _multiply(*given[:7], given[7:10], given[11:14], given[15], given[16:19])


class _Cublas:
    gemmEx, gemmStridedBatchedEx = staticmethod(_gemm), staticmethod(_batched_gemm)
    create, destroy = staticmethod(lambda: 1), staticmethod(lambda handle: None)

    def __getattr__(self, name):
        if not name.startswith("CUBLAS_"):
            raise AttributeError(f"cuBLAS's {name} has no substitute")
        return sum(name.encode())  # the constants only need to differ


def _host_generator(method):
    handle = ctypes.c_void_p()
    assert not ctypes.CDLL("libcurand.so.10").curandCreateGeneratorHost(
        ctypes.byref(handle), method
    )
    return handle.value


def substitute():
    thrust.sort, thrust.argsort = _sort, _argsort
    cub.device_reduce = cub.device_segmented_reduce = _reduce
    cub.device_scan, cub.device_histogram = _scan, _histogram
    backends.cublas = sys.modules[f"{backends.__name__}.cublas"] = _Cublas()
    backends.curand.createGenerator = _host_generator
