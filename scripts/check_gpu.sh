#!/usr/bin/env bash
# Check and time a physical GPU, with no network. Run it from the root of a checkout.
#
#   OUT     the folder for the logs: 7 files. Default: a new temporary one
#   PYTHON  one that has madgpu's dependencies, CuPy, scikit-build-core and nanobind
#   LIMIT   the seconds for everything. Default: 540. Each step's own limit scales with it
#   STEPS   which to take. Default: "doctor run tests benchmark memcheck racecheck"
#   WHEEL   a wheel of this checkout, to save the build
#   CORES, LONG, SHORT   for rehearsals: the cores to assume, and the two runs' repetitions
#
# It writes nothing in the checkout or in PYTHON's environment, and only reads the card's settings.
# It exits with 1 unless every step passed.
set -uo pipefail

[ -f pyproject.toml ] && [ -d tests/gpu ] || { echo "Run this from madgpu's checkout." >&2; exit 2; }
PYTHON=$(command -v "${PYTHON:-python3}") || { echo "No such Python." >&2; exit 2; }
[[ $PYTHON = /* ]] || PYTHON=$PWD/$PYTHON  # not resolved: a link would lose its environment
OUT=$(realpath -m "${OUT:-$(mktemp -d)}") && mkdir -p "$OUT" || exit 2
LIMIT=${LIMIT:-540} STEPS=${STEPS:-doctor run tests benchmark memcheck racecheck}
WHEEL=${WHEEL:+$(realpath "$WHEEL")}
checkout=$PWD work=$(mktemp -d) cores=${CORES:-$(env -u OMP_NUM_THREADS nproc)}
rows=() failed=0 running= warming=
trap 'kill $running $warming 2>/dev/null; wait; rm -rf "$work"' EXIT
trap 'exit 130' INT TERM
# A GPU in exclusive mode takes one process at a time.
[[ $(timeout 10 nvidia-smi --query-gpu=compute_mode --format=csv 2>/dev/null) = *Exclusive* ]] && cores=1

export PYTHON WHEEL checkout work cores
export PYTHONPATH=$work${PYTHONPATH:+:$PYTHONPATH} PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
export CUPY_CACHE_DIR=${CUPY_CACHE_DIR:-$work/cupy} MPLCONFIGDIR=$work/matplotlib TMPDIR=$work

# The steps. Each runs in a shell of its own, in $work, and ends at its first failure.

step_install() {
    nvidia-smi --query-gpu=name,compute_cap,driver_version,memory.used,memory.total,compute_mode \
        --format=csv || true
    git -C "$checkout" log -1 --oneline || true
    "$PYTHON" -m pip list --disable-pip-version-check 2>/dev/null |
        grep -iE '^(cupy|nvidia-cu(da|blas|rand)|numpy|scipy|h5py|click|nanobind|scikit.build|pytest)' || true
    local offline=(--no-index --no-deps --no-cache-dir --disable-pip-version-check)
    [ -n "$WHEEL" ] ||
        "$PYTHON" -m pip wheel -v "${offline[@]}" --no-build-isolation -w wheel "$checkout"
    "$PYTHON" -m pip install "${offline[@]}" --target "$work" "${WHEEL:-$(echo wheel/*.whl)}"
    # In the checkout, pytest and `python -m` would import its madgpu/, which has no compiled parts.
    cp -r "$checkout"/{tests,benchmarks,scripts,README.md,pyproject.toml} .
    "$PYTHON" -c 'from madgpu._engines.native import native; print("Installed, with", *native().instruction_sets())'
}

step_doctor() { "$PYTHON" -m madgpu doctor; }

step_run() {
    madgpu() { echo "[$SECONDS s] madgpu $*"; "$PYTHON" -m madgpu "$@"; }
    # 1.6e12 normals: 10 to 20 s on an H100, by estimate. No test in tests/gpu lasts long enough to
    # compile a variant in the background. A signal stops this run while it is doing so.
    "$PYTHON" -m madgpu run long.h5 --n 10,50,100 --repetitions "${LONG:-1e10}" --device cuda \
        --checkpoint-every 1s &
    local run=$! status=0
    while kill -0 $run 2>/dev/null && [ ! -e long.h5 ]; do sleep 0.1; done
    sleep 1
    kill -TERM $run 2>/dev/null || true
    wait $run || status=$?
    [ $status = 143 ] || { echo "The run ended with status $status, not by the signal."; return 1; }
    madgpu status long.h5
    madgpu resume long.h5 --device cuda --max-time 30s || [ $? = 75 ]
    madgpu crosscheck long.h5 --max-time 20s

    local job=(--parent expon --estimators hd,qn --n 3,10,100 --repetitions "${SHORT:-1e6}")
    madgpu run gpu.h5 "${job[@]}" --device cuda
    madgpu run cpu.h5 "${job[@]}" --device cpu >/dev/null
    PYTHONPATH=$PYTHONPATH:tests "$PYTHON" -c 'from support.helpers import sums_in
assert sums_in("gpu.h5") == sums_in("cpu.h5"), "the GPU and the CPU differ under a parent"
print("Stopped, resumed and crosschecked. Under a parent, the GPU gave the bits of the CPU.")'
}

step_tests() {
    has() { "$PYTHON" -c "import $1" 2>/dev/null; }
    local options=(-m gpu -v --tb=short --durations=15 -p no:cacheprovider --basetemp pytest_tmp)
    export PYTEST_DISABLE_PLUGIN_AUTOLOAD=1  # a shared image has plugins for other projects
    # pytest tells why a test failed only at its end, which a timeout may never let it reach.
    printf '%s\n' 'def pytest_runtest_logreport(report):' \
        '    if report.failed: print(f"\n--- {report.nodeid}\n{report.longreprtext}")' >at_once.py
    options+=(-p at_once)
    has distributed || options+=(-k "not dask_worker")
    # Most of the time goes to NVRTC, so processes help although they share one GPU.
    local workers=$((cores > 16 ? 12 : cores * 3 / 4))
    ((workers > 1)) && has xdist && options+=(-p xdist --numprocesses $workers --dist worksteal)
    exec "$PYTHON" -m pytest "${options[@]}" tests/gpu
}

step_benchmark() { "$PYTHON" -m benchmarks gpu; }

sanitized() {
    local tool
    tool=$(PATH=$PATH:${CUDA_HOME:-/usr/local/cuda}/bin command -v compute-sanitizer) ||
        { echo "compute-sanitizer was not found."; return 1; }
    # CuPy asks for device attributes that may not exist, and handles the errors itself.
    "$tool" --tool "$1" --error-exitcode 9 --report-api-errors no --print-limit 20 \
        "$PYTHON" scripts/small_launches.py
}
step_memcheck() { sanitized memcheck; }
step_racecheck() { sanitized racecheck; }

# Compiles the later steps' kernels on the cores that the first steps leave idle. It launches none.
warm() {
    local count=$((cores / 3 > 6 ? 6 : cores / 3))
    for ((k = 0; k < count; ++k)); do nice "$PYTHON" scripts/small_launches.py $k $count & done
    wait
}

export -f sanitized warm $(compgen -A function step_)

note() { rows+=("$(printf '%-10s %-8s %4s s  %.100s' "$@")"); [ "$2" = ok ] || failed=1; }

# take NAME LOG MOST SPARE: run a step for at most MOST of 540 seconds, and leave SPARE for the rest.
take() {
    local name=$1 log=$OUT/$2 start=$SECONDS status=0 verdict=FAILED
    [[ " install $STEPS " = *" $name "* ]] || return 0
    local most=$(($3 * LIMIT / 540)) left=$((LIMIT - SECONDS - $4 * LIMIT / 540 - 12))
    ((most > left)) && most=$left
    ((most >= 5)) || { note "$name" skipped 0 "No time was left."; return 1; }
    echo "== $name, for at most $most s" | tee -a "$log"
    # SIGINT reaches the whole process group, and lets pytest report the tests that it has done.
    timeout --signal INT --kill-after 8 "$most" bash -ec "cd \"\$work\"; step_$name" \
        </dev/null >>"$log" 2>&1 &
    running=$!
    wait $running 2>/dev/null || status=$?
    kill -KILL -- -$running 2>/dev/null  # whatever the step left behind
    running=
    case $status in 0) verdict=ok ;; 124 | 137) verdict=TIMEOUT ;; esac
    [ $verdict = ok ] || tac "$log" | sed '/^== .*, for at most/Q' | head -n 8 | tac | cut -c -160
    local last=$(grep . "$log" | tail -n 1 | sed 's/^=* //; s/ =*$//')
    [ "$name $verdict" = "tests TIMEOUT" ] &&
        last="$(grep -c ' PASSED ' "$log") passed and $(grep -c '^--- tests' "$log") failed until then"
    note "$name" $verdict $((SECONDS - start)) "$last"
    return $status
}

if take install 1-install.log 240 0; then
    (cd "$work" && exec timeout $((LIMIT / 3)) bash -c warm) >>"$OUT/1-install.log" 2>&1 &
    warming=$!
    take doctor 2-doctor.log 100 0
    take run 3-run.log 100 0
    take tests 4-tests.log 220 110
    kill $warming 2>/dev/null  # the benchmark should have the machine to itself
    warming=
    take benchmark 5-benchmark.log 150 45
    take memcheck 6-sanitizer.log 60 18
    take racecheck 6-sanitizer.log 60 0
fi

{
    echo
    printf '%s\n' "${rows[@]}"
    echo "$SECONDS s in all. The logs are in $OUT."
} | tee "$OUT/summary.txt"
exit $failed
