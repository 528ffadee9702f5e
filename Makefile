PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-colcon setup

demo: setup
	$(BIN)/fpf-attitude demo

# More workers than a small machine has cores, as the tests of the node spend half their time waiting.
WORKERS ?= 3

# A sourced ROS 2 brings pytest plugins that the pinned pytest cannot load.
test: export PYTEST_DISABLE_PLUGIN_AUTOLOAD = 1
# The workers fill the cores already, and glibc would hand NumPy's large arrays back to the system each time.
test: export OPENBLAS_NUM_THREADS = 1
test: export MALLOC_MMAP_THRESHOLD_ = 32000000
test: export MALLOC_TRIM_THRESHOLD_ = 256000000
# Without bytecode on disk, every worker and every node would compile the source again.
test: export PYTHONDONTWRITEBYTECODE =
test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -p xdist.plugin -n $(WORKERS) --dist worksteal

# Builds with colcon on the packages of Ubuntu 22.04 and 24.04. UBUNTU=22.04 picks one.
test-colcon:
	$(PYTHON) tools/check_colcon.py $(UBUNTU)

setup:
	@command -v $(PYTHON) >/dev/null || { echo "$(PYTHON) is missing: install Python 3.10 or later" >&2; exit 1; }
	@$(PYTHON) tools/setup_env.py
