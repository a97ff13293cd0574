PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# More processes than cores, as many tests wait for a server or a browser.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist worksteal

.PHONY: install demo test stress lint bench

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	@# uv is several times quicker, but does not know the settings of pip, such as a mirror.
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --editable ".[dev]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/pft demo

test: install
	$(PYTEST) -m "not stress"

stress: install
	$(PYTEST) -m stress

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks.recordings
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.cohort
	$(BIN)/python -m benchmarks.airway_speed
	$(BIN)/python -m benchmarks.review
	$(BIN)/python -m benchmarks.trials
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.survey
	$(BIN)/python -m benchmarks.large_table
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.growing_export
	$(BIN)/python -m benchmarks.over_time
	$(BIN)/python -m benchmarks.faults
