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

from madgpu._engines.cuda_source import any_size_source

assert "add_repetition" in any_size_source(2)
assert files("madgpu").joinpath("py.typed").is_file()
PYTHON
    rm factors.h5
done
