PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: install demo test bench results

install: $(READY)

demo: $(READY)
	$(BIN)/pass-gym demo

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

bench: $(READY)
	$(BIN)/python -m benchmarks.speed

results: $(READY)
	$(BIN)/python -m benchmarks.results $(if $(TRACE),--trace "$(TRACE)")

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
