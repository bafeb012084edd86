#!/usr/bin/env bash
# Installs the committed tree from a wheel, an sdist and a git URL, outside the checkout, and runs
# each install. The first argument is the Python; the rest go to `madgpu run`.
#
#     scripts/check_installs.sh python3.13 --target-se 1e-4
set -euo pipefail
python=$1
shift
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

git clone --quiet "$root" source
"$python" -m venv builder
builder/bin/pip install --quiet build
builder/bin/python -m build --outdir dist source >build.log
rm -rf source

for origin in dist/*.whl dist/*.tar.gz "git+file://$root"; do
    echo "== $origin"
    "$python" -m venv --clear env
    env/bin/pip install --quiet "$origin"
    env/bin/madgpu run factors.h5 "$@" >table.txt
    env/bin/madgpu factor 45 5000
    env/bin/madgpu doctor
    env/bin/python - <<'PYTHON'
from importlib.resources import files

from madgpu._engines.variants import Variant
from madgpu._library import _compiled

assert "add_repetition" in Variant(2).source()
for name in "py.typed", "_sorting/row_sort.cu":
    assert files("madgpu").joinpath(name).is_file()
PYTHON
    rm factors.h5
done

echo "== git+file://$root, with no compiler"
"$python" -m venv --clear env
mkdir bare
ln -s "$(command -v git)" "$(command -v uname)" bare
PATH=$work/bare env/bin/pip install --quiet --no-cache-dir "git+file://$root"
env/bin/python - <<'PYTHON'
import madgpu

x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
assert madgpu.mad([1, 2, 4], factors=1) == 1
for name in "sm", "qn":
    low, high = madgpu.interval(x, name)
    assert low < madgpu.scale(x, name) == madgpu.rolling(x, 7, name).scale[3] < high
    assert madgpu.outliers(x, name)[3] and madgpu.hampel(x, 7, name).values[3] == 2.3
    assert madgpu.limits(x, name).high < 9
assert abs(madgpu.factor(3, parent="expon") - 3) < 0.01
PYTHON
env/bin/madgpu factor 45 --estimators thd:0.3
env/bin/madgpu run array.h5 --n 5 --repetitions 1e4 --engine array
for words in doctor "run factors.h5"; do
    if env/bin/madgpu $words >out.txt 2>&1; then exit 1; fi
    grep "without a C++ compiler" out.txt
done
