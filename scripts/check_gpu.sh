#!/usr/bin/env bash
# Checks and times a GPU in under nine minutes, with no network. `make test-gpu` calls this.
#
#   PYTHON     one that has CuPy and madgpu's dependencies. Default: python3
#   INSTALLED  set if PYTHON has this checkout too. Otherwise it needs scikit-build-core and nanobind
#   OUT        the folder for the logs. Default: a new temporary one
#   STEPS      which steps of gpu_steps.sh to take. Default: all
#   LIMIT      the seconds for everything. Default: 530. Each step's own limit scales with it
#   QUICK      set to do very little work, as the host runtime needs
#
# It writes nothing in the checkout or in PYTHON's environment, and only reads the card's settings.
# It goes on after a failure, and exits with 1 if there was one.
set -uo pipefail

USUAL_LIMIT=530
SKIPPED=77 # the status of a step that lacks a package or a tool

checkout=$(cd "$(dirname "$0")/.." && pwd)
PYTHON=$(command -v "${PYTHON:-python3}") || { echo "There is no such Python." >&2; exit 2; }
[[ $PYTHON = /* ]] || PYTHON=$PWD/$PYTHON # not resolved: a link would lose its environment
OUT=$(realpath -m "${OUT:-$(mktemp -d)}") && mkdir -p "$OUT" || exit 2
LIMIT=${LIMIT:-$USUAL_LIMIT}
STEPS=${STEPS:-doctor run tests benchmark memcheck racecheck}

work=$(mktemp -d)
rows=() failed=0 running='' warming=''
trap 'kill $running $warming 2>/dev/null; wait; rm -rf "$work"' EXIT
trap 'exit 130' INT TERM

card() { timeout 10 nvidia-smi --query-gpu="$1" --format=csv,noheader 2>/dev/null | head -n 1; }
cores=$(env -u OMP_NUM_THREADS nproc)
[[ $(card compute_mode) = *Exclusive* ]] && cores=1 # such a GPU takes one process at a time

export PYTHON checkout work cores
export PYTHONPATH=$work${PYTHONPATH:+:$PYTHONPATH} PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
export CUPY_CACHE_DIR=${CUPY_CACHE_DIR:-$work/cupy} MPLCONFIGDIR=$work/matplotlib TMPDIR=$work
steps=$checkout/scripts/gpu_steps.sh

# note STEP VERDICT SECONDS LAST_LINE: add a row to the summary.
note() {
    rows+=("$(printf '| %s | %s | %s | %.150s |' "$1" "$2" "$3" "${4//|//}")")
    [[ $2 = ok || $2 = skipped ]] || failed=1
}

# take STEP MOST SPARE: run a step for at most MOST seconds, and leave SPARE for the later ones.
take() {
    local name=$1 log=$OUT/$1.log start=$SECONDS status=0
    [[ " install $STEPS " = *" $name "* ]] || return 0
    local most=$(($2 * LIMIT / USUAL_LIMIT)) left=$((LIMIT - SECONDS - $3 * LIMIT / USUAL_LIMIT - 10))
    ((most > left)) && most=$left
    ((most >= 5)) || { note "$name" TIMEOUT 0 "No time was left."; return 1; }
    echo "== $name, for at most $most s"

    # SIGINT reaches the whole process group, and lets pytest report the tests that it has done.
    timeout --signal INT --kill-after 8 "$most" bash "$steps" "$name" </dev/null >"$log" 2>&1 &
    running=$!
    wait $running 2>/dev/null || status=$?
    kill -KILL -- -$running 2>/dev/null # whatever the step left behind
    running=''

    local verdict=FAILED last
    case $status in 0) verdict=ok ;; "$SKIPPED") verdict=skipped ;; 124 | 137) verdict=TIMEOUT ;; esac
    [[ $verdict = ok || $verdict = skipped ]] || tail -n 30 "$log" | cut -c -200
    last=$(grep . "$log" | tail -n 1 | sed 's/^=* //; s/ =*$//')
    if [ "$name $verdict" = "tests TIMEOUT" ]; then
        last="$(grep -c ' PASSED ' "$log") passed and $(grep -c '^--- tests' "$log") failed until then"
    fi
    note "$name" $verdict $((SECONDS - start)) "$last"
    return $status
}

if take install 240 0; then
    timeout $((LIMIT / 3)) bash "$steps" warm >>"$OUT/install.log" 2>&1 &
    warming=$!
    take doctor 100 0
    take run 100 0
    take tests 220 110
    kill $warming 2>/dev/null # the benchmark should have the machine to itself
    warming=''
    take benchmark 150 45
    take memcheck 60 18
    take racecheck 60 0
fi

{
    card=$(card name,driver_version)
    versions=$("$PYTHON" -c 'import cupy, platform
print("CuPy", cupy.__version__, "and Python", platform.python_version())' 2>/dev/null)
    printf '\n`make test-gpu` on %s, with %s:\n\n' "${card:-no NVIDIA card}" "${versions:-no CuPy}"
    printf '%s\n' '| Step | Result | Seconds | Last line |' '| --- | --- | --- | --- |' "${rows[@]}"
    if grep -qs ' ns per ' "$OUT/benchmark.log"; then
        printf '\n```text\n%s\n```\n' "$(grep ' ns per ' "$OUT/benchmark.log")"
    fi
} | tee "$OUT/summary.md"
printf '\n%s s in all. This summary and the logs are in %s.\n' $SECONDS "$OUT"
exit $failed
