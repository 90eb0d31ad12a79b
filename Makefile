# Each target sets up what it needs in .venv. Only Python 3.11 or later is assumed.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint stubs bench clean

demo: .venv/.installed
	$(BIN)/commensal demo

test: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy pipeline/api/entry_points.py  # which its stub hides from the run above
	$(BIN)/lint-imports --no-cache

stubs: .venv/.installed-lint
	$(BIN)/python -m pipeline.api.write_stub > pipeline/api/entry_points.pyi
	$(BIN)/ruff format --quiet pipeline/api/entry_points.pyi

bench: .venv/.installed-bench
	$(BIN)/python benchmarks/radar_speed.py
	$(BIN)/python benchmarks/tracker_speed.py
	$(BIN)/python benchmarks/tma_speed.py
	$(BIN)/python benchmarks/fusion.py crowd

clean:
	rm -rf .venv commensal-demo

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "commensal needs Python 3.11 or later; name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.installed

.PRECIOUS: .venv/.installed-%
