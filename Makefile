# Every target sets up what it needs in a local virtual environment.

PYTHON ?= python3
FILE ?= factors.h5
# CUDA 13 needs driver 580 or later, and a GPU from sm_75 on.
CUDA ?= $(shell nvidia-smi --query-gpu=driver_version,compute_cap --format=csv,noheader 2>/dev/null \
	| awk -F, 'NR == 1 && $$1 + 0 >= 580 && $$2 + 0 >= 7.5 { new = 1 } END { print 12 + new }')
BIN := .venv/bin
GPU := .venv-cuda$(CUDA)
HOST := .venv-host-cuda
WINDOWS := .venv-windows
BUILD := pyproject.toml CMakeLists.txt $(wildcard cmake/* kernels/*.h kernels/*/*.* kernels/*/*/*)

.PHONY: run test test-slow test-host-cuda test-windows lint test-gpu benchmark table

run: .venv/package
	$(BIN)/madgpu run "$(FILE)" --device cpu

test: .venv/tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: .venv/tools .venv/cuda12/installed test-host-cuda
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow
	PYTHONPATH=.venv/cuda12 LD_PRELOAD=$(CURDIR)/.venv/cuda12/nvidia/cuda_nvrtc/lib/libnvrtc.so.12 \
		$(BIN)/pytest --numprocesses 2 -m cuda12 tests/engines/test_stream.py

# The steps of test-gpu, on the real CuPy with host memory for its devices.
test-host-cuda: export CUPY_CACHE_DIR = $(CURDIR)/.kernel_cache/cupy
test-host-cuda: $(HOST)/package
	PYTHON=$(HOST)/bin/python INSTALLED=1 QUICK=1 LIMIT=3000 scripts/check_gpu.sh

test-windows: $(WINDOWS)/made
	scripts/windows_install.sh $(WINDOWS)
	$(BIN)/pytest --numprocesses 2 -m wine tests/systems; \
		status=$$?; $(WINDOWS)/stop; exit $$status

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# It needs no network if the Python at hand has CuPy, the dependencies and the build's tools.
NEEDED := cupy, click, h5py, rich, scipy, nanobind, scikit_build_core
test-gpu:
	@if $(PYTHON) -Pc 'import $(NEEDED)' 2>/dev/null && command -v cmake >/dev/null; then \
		PYTHON=$(PYTHON) scripts/check_gpu.sh; \
	else \
		echo "$(PYTHON) lacks one of $(NEEDED) and cmake, so installing into $(GPU)."; \
		$(MAKE) $(GPU)/package && PYTHON=$(GPU)/bin/python INSTALLED=1 scripts/check_gpu.sh; \
	fi

benchmark: .venv/tools
	$(BIN)/pip install --quiet --group benchmark
	$(BIN)/python -m benchmarks

table: .venv/package
	$(BIN)/python scripts/exact_factors.py
	$(BIN)/python scripts/exact_tails.py
	$(BIN)/python scripts/tail_tables.py
	$(BIN)/python scripts/pairwise_tables.py

.venv/package: $(BUILD)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/tools: .venv/package
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --group test --group nvrtc --group lint
	touch $@

# The CuPy and NVRTC of the cuda12 extra, which go in front of those in .venv.
.venv/cuda12/installed: pyproject.toml | .venv/tools
	$(BIN)/pip install --quiet --upgrade --target .venv/cuda12 --group nvrtc12
	touch $@

# A CuPy of its own, changed to run on the CPU.
$(HOST)/built: $(addprefix tests/support/,host_cuda/build.py host_cuda/runtime.cpp ptx/launch.h)
	$(PYTHON) -m venv --clear $(HOST)
	$(HOST)/bin/pip install --quiet "pip>=25.1"
	$(HOST)/bin/pip install --quiet --group host-cuda
	$(HOST)/bin/python -P tests/support/host_cuda/build.py
	touch $@

# It has no more packages than test-gpu has, which shows that those are enough.
$(HOST)/package: $(BUILD) $(HOST)/built
	$(HOST)/bin/pip install --quiet --editable . --group test-gpu pytest-xdist
	touch $@

$(WINDOWS)/made: scripts/windows_python.sh | .venv/tools
	PYTHON=$(CURDIR)/$(BIN)/python scripts/windows_python.sh $(WINDOWS)
	touch $@

# Apart from .venv, whose CuPy may be for another CUDA version.
$(GPU)/package: $(BUILD)
	$(PYTHON) -m venv $(GPU)
	$(GPU)/bin/pip install --quiet "pip>=25.1"
	$(GPU)/bin/pip install --quiet --editable ".[cuda$(CUDA)]" --group test-gpu pytest-xdist
	touch $@
