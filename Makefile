PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint generated

demo: .venv/installed
	$(BIN)/escodegen run examples/square_demo.toml --force
	$(BIN)/escodegen report square_demo.out

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not long"

test-long: .venv/installed-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m long

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generated: .venv/installed
	for order in 1 2 3 4; do $(BIN)/escodegen generate --order $$order --output generated/p$$order || exit; done
	$(BIN)/escodegen generate --order 3 --target gpu --output generated/p3_gpu

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-test: .venv/installed
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@
