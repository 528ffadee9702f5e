PYTHON ?= python3
BIN := .venv/bin

.PHONY: benchmark coverage demo test test-arm test-colcon setup

demo: setup
	$(BIN)/fpf-attitude demo

# FPF_ATTITUDE_DATA names the folder of recordings.
benchmark: setup
	$(BIN)/python benchmarks/scoreboard.py

# More workers than a small machine has cores, as the tests of the node spend half their time waiting.
WORKERS ?= 3

# A sourced ROS 2 brings pytest plugins that the pinned pytest cannot load.
test coverage: export PYTEST_DISABLE_PLUGIN_AUTOLOAD = 1
# The workers fill the cores already, and glibc would hand NumPy's large arrays back to the system each time.
test coverage: export OPENBLAS_NUM_THREADS = 1
test coverage: export MALLOC_MMAP_THRESHOLD_ = 32000000
test coverage: export MALLOC_TRIM_THRESHOLD_ = 256000000
# Without bytecode on disk, every worker and every node would compile the source again.
test coverage: export PYTHONDONTWRITEBYTECODE =
test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -p xdist.plugin -n $(WORKERS) --dist worksteal

# Compiled code cannot be traced, so the core runs as plain Python, without the tests that are marked long.
coverage: export NUMBA_DISABLE_JIT = 1
coverage: export FPF_ATTITUDE_DATA =
coverage: export COVERAGE_FILE = $(CURDIR)/build/coverage/data
coverage: setup
	rm -rf build/coverage
	$(BIN)/coverage run -m pytest -p xdist.plugin -n auto --dist worksteal -m "not long" \
		test/filters test/models test/stream test/diagnosis test/smoothing test/test_estimator.py
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report --show-missing --skip-covered
	$(BIN)/coverage json --quiet -o build/coverage/report.json
	$(BIN)/python tools/coverage_report.py build/coverage/report.json

# The estimator under qemu-user, uncompiled and compiled, against this machine's answers.
test-arm: setup
	$(BIN)/python tools/check_arm.py

# Builds with colcon on the packages of Ubuntu 22.04 and 24.04. UBUNTU=22.04 picks one.
test-colcon:
	$(PYTHON) tools/check_colcon.py $(UBUNTU)

setup:
	@command -v $(PYTHON) >/dev/null || { echo "$(PYTHON) is missing: install Python 3.10 or later" >&2; exit 1; }
	@$(PYTHON) tools/setup_env.py
