#!/usr/bin/env bash
# Sets up a Windows CPython under Wine, with madgpu's dependencies and those of its library's tests.
# It needs Wine, MinGW and micromamba.
#
#     scripts/windows_python.sh FOLDER
#     FOLDER/python ARGUMENTS     runs that Python
#     FOLDER/stop                 ends Wine's background services
set -euo pipefail
home=$(realpath -m "$1")
rm -rf "$home"
mkdir -p "$home"
cd "$home"

MAMBA_ROOT_PREFIX=$home/mamba micromamba create --quiet --yes --prefix "$home/cpython" \
    --platform win-64 --override-channels --channel conda-forge python=3.12
rm -rf mamba
rm -rf cpython/lib cpython/bin  # meant for Linux. Wine would take `lib` for `Lib`
rm cpython/DLLs/_wmi.pyd        # optional, and Wine 8 crashes in it

# pip reads the requirements' conditions as on Linux, so it must be told of colorama and tzdata.
for_windows=(--quiet --platform win_amd64 --python-version 3.12 --only-binary :all:)
"${PYTHON:-python3}" -m pip install "${for_windows[@]}" --no-compile \
    --target cpython/Lib/site-packages click h5py matplotlib numpy rich scipy colorama tzdata \
    astropy cftime dask hypothesis ml_dtypes nanobind pandas pint pip polars pyarrow pytest \
    pytest-xdist xarray
# With these, that Python can build madgpu with no network.
"${PYTHON:-python3}" -m pip download "${for_windows[@]}" --dest wheels \
    cmake nanobind ninja scikit-build-core

# polars needs one function that Wine 8 lacks, so it is made from the older one that does the same.
x86_64-w64-mingw32-gcc-posix -shared -x c -o cpython/bcryptprimitives.dll - <<'END'
unsigned char SystemFunction036(void*, unsigned);
int ProcessPrng(void* bytes, unsigned long long count) { return SystemFunction036(bytes, count); }
END

# NumPy needs the real ucrtbase.dll, which came with Python, in place of Wine's.
# Cached bytecode shortens each start of madgpu by about a fifth.
cat >environment <<END
export WINEPREFIX='$home/wine' WINEARCH=win64 WINEDEBUG=-all LANG=C.UTF-8
export WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml=;winedbg.exe=d'
export WINEPATH='Z:$home/cpython;Z:$home/cpython/Library/bin'
export OPENBLAS_NUM_THREADS=1 PYTHONPYCACHEPREFIX='Z:$home/bytecode'
unset DISPLAY PYTHONDONTWRITEBYTECODE
END
cat >python <<'END'
#!/usr/bin/env bash
set -o pipefail
home=$(dirname "$0")
source "$home/environment"
# The services would inherit the caller's pipes and never close them, so they start apart.
if wineserver --persistent </dev/null &>/dev/null; then wine wineboot </dev/null &>/dev/null; fi
wine "$home/cpython/python.exe" "$@" </dev/null 2>&1 | cat
END
cat >stop <<'END'
#!/usr/bin/env bash
source "$(dirname "$0")/environment"
wineserver --kill || true
END
chmod +x python stop

source environment
{ wine wineboot --init && wine winecfg -v win10 && wineserver --wait; } </dev/null &>wine.log
