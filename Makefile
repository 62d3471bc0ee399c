PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -n 2 --dist worksteal

# The doubles in a vector of the other kind of processor: AVX2 has 4, and AVX-512 has 8.
OTHER_LANES := $(shell grep -qs avx512f /proc/cpuinfo && echo 4 || echo 8)

.PHONY: demo test test-long test-extra test-other-width lint generated

demo: .venv/installed
	$(BIN)/escodegen run examples/square_demo.toml --force
	$(BIN)/escodegen report square_demo.out

test: .venv/installed-test
	$(PYTEST) -m "not long and not extra"

test-long: .venv/installed-test
	$(PYTEST) -m "long and not extra"

test-extra: .venv/installed-test
	$(PYTEST) -m extra

# It leaves out the slow tests that no CPU's layout bears on.
test-other-width: .venv/installed-test
	ESCODEGEN_TEST_LANES=$(OTHER_LANES) $(PYTEST) -m "not long and not extra" \
		-k "not gpu and not test_names_and_units and not test_interruptions and not a_failure_on_one_rank" \
		tests/compiler tests/runtime tests/simulation tests/stepping/test_local_steps.py tests/stepping/test_steady.py
	ESCODEGEN_TEST_LANES=$(OTHER_LANES) $(PYTEST) -m "long and not extra" \
		tests/compiler/test_lines.py tests/runtime/test_layout.py tests/runtime/test_whole_steps.py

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
