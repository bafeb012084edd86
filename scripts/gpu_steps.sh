#!/usr/bin/env bash
# Takes one step of check_gpu.sh, which sets the variables. A step ends at its first failure.
set -eo pipefail
cd "$work"

has() { "$PYTHON" -c "import $1" 2>/dev/null; }
skip() { echo "$1"; exit 77; }
madgpu() { echo "[$SECONDS s] madgpu $*"; "$PYTHON" -m madgpu "$@"; }

step_install() {
    if [ -z "$INSTALLED" ]; then
        "$PYTHON" -m pip install --no-index --no-deps --no-build-isolation --no-cache-dir \
            --disable-pip-version-check --target "$work" "$checkout"
    fi
    # In the checkout, pytest and `python -m` would import its madgpu/, which has no compiled parts.
    cp -r "$checkout"/{benchmarks,scripts,README.md,pyproject.toml} .
    ln -s "$checkout/tests" tests
    "$PYTHON" -c 'from madgpu._engines.native import native
print("Installed, with", *native().instruction_sets())'
}

# Compiles the later steps' kernels on the cores that the first steps leave idle. It launches none.
step_warm() {
    local count=$((cores / 3 > 6 ? 6 : cores / 3))
    for ((k = 0; k < count; ++k)); do nice "$PYTHON" scripts/small_launches.py $k $count & done
    wait
}

step_doctor() { "$PYTHON" -m madgpu doctor; }

# Stops a run by a signal while it compiles in the background, resumes it, and cross-checks it.
step_run() {
    local resumed_for=20s count=1e6 status=0
    [ -z "$QUICK" ] || resumed_for=2s count=500
    "$PYTHON" -m madgpu run long.h5 --n 10,50,100 --repetitions 1e11 --device cuda &
    local run=$!
    while kill -0 $run 2>/dev/null && [ ! -e long.h5 ]; do sleep 0.1; done
    sleep 1
    kill -TERM $run 2>/dev/null || true
    wait $run || status=$?
    [ $status = 143 ] || exit 1
    madgpu status long.h5
    madgpu resume long.h5 --device cuda --max-time $resumed_for || [ $? = 75 ]
    madgpu crosscheck long.h5 --max-time $resumed_for

    local job=(--parent expon --estimators hd,qn --n 3,10,100 --repetitions $count)
    madgpu run gpu.h5 "${job[@]}" --device cuda >gpu.txt
    madgpu run cpu.h5 "${job[@]}" --device cpu >cpu.txt
    cmp <("$PYTHON" -m madgpu export gpu.h5) <("$PYTHON" -m madgpu export cpu.h5)
    echo "Stopped, resumed and cross-checked. Under a parent, the GPU gave the digits of the CPU."
}

step_tests() {
    has pytest || skip "pytest is not installed."
    export PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 # a shared image has plugins for other projects
    export PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=$PYTHONPATH:$checkout/tests
    local options=(-m gpu -v --tb=short --durations=15 -p no:cacheprovider -p support.failures_at_once)
    # Most of the time goes to NVRTC, so processes help although they share one GPU.
    local workers=$((cores > 16 ? 12 : (cores * 3 + 3) / 4))
    if ((workers > 1)) && has xdist; then
        options+=(-p xdist --numprocesses $workers --dist worksteal)
    fi
    exec "$PYTHON" -m pytest "${options[@]}" -c pyproject.toml --basetemp pytest_tmp tests/gpu
}

step_benchmark() { "$PYTHON" -m benchmarks gpu ${QUICK:+--quick}; }

sanitized() {
    local tool
    tool=$(PATH=$PATH:${CUDA_HOME:-/usr/local/cuda}/bin command -v compute-sanitizer) || true
    if [ -n "$QUICK" ] || [ -z "$tool" ]; then
        [ "$1" = racecheck ] || "$PYTHON" scripts/small_launches.py
        skip "compute-sanitizer is missing or cannot watch this device."
    fi
    # CuPy asks for device attributes that may not exist, and handles the errors itself.
    "$tool" --tool "$1" --error-exitcode 9 --report-api-errors no --print-limit 20 \
        "$PYTHON" scripts/small_launches.py
}
step_memcheck() { sanitized memcheck; }
step_racecheck() { sanitized racecheck; }

"step_$1"
