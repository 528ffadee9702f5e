PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-colcon setup

demo: setup
	$(BIN)/fpf-attitude demo

# A sourced ROS 2 brings pytest plugins that the pinned pytest cannot load.
test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/python -m pytest

# Builds with colcon on the packages of Ubuntu 22.04 and 24.04. UBUNTU=22.04 picks one.
test-colcon:
	$(PYTHON) tools/check_colcon.py $(UBUNTU)

setup:
	@command -v $(PYTHON) >/dev/null || { echo "$(PYTHON) is missing: install Python 3.10 or later" >&2; exit 1; }
	@$(PYTHON) tools/setup_env.py
