PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
OLDEST := .venv-oldest
FLOOR := .venv/oldest

.PHONY: install demo docs test test-slow test-floor test-oldest bench results

install: $(READY)

demo: $(READY)
	$(BIN)/pass-gym demo

# A warning, such as for a broken link or anchor, is an error.
docs: export PYTHONDONTWRITEBYTECODE :=
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir .venv/doctrees docs site
	@echo "The manual is at site/index.html"

# Installing compiles no bytecode, so it must be kept here, or each process that a test starts compiles torch again.
# mypy runs beside pytest, since alone it would leave a core idle.
test: export PYTHONDONTWRITEBYTECODE :=
test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy & types=$$!; $(BIN)/pytest -q -n 2 -m "not slow"; tests=$$?; wait $$types && exit $$tests

# How well agents learn and optimizers do, with the README's aim example in full on the oldest versions.
test-slow: export PYTHONDONTWRITEBYTECODE :=
test-slow: $(READY)
	$(BIN)/pytest -q -n 2 -m slow
	$(MAKE) test-floor LEARNING=--learning

# The README's aim example, on the oldest versions of what it uses. They are laid over .venv, which spares a second torch.
# That Stable-Baselines3 needs pandas.
test-floor: export PYTHONDONTWRITEBYTECODE :=
test-floor: $(FLOOR)/pins.txt
	PYTHONPATH=$(FLOOR) NUMBA_CACHE_DIR=$(FLOOR)/kernels OMP_NUM_THREADS=1 $(BIN)/python .ci/first_example.py $< $(LEARNING)

$(FLOOR)/pins.txt: $(READY)
	rm -rf $(FLOOR)
	$(BIN)/python .ci/oldest.py numpy numba llvmlite scipy gymnasium stable-baselines3 cloudpickle array-api-compat > .venv/pins.txt
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --target $(FLOOR) -r .venv/pins.txt pandas==2.2.3 pytz
	mv .venv/pins.txt $@

# The lowest versions that pyproject.toml allows, in an environment of their own.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet -c $(OLDEST)/pins.txt -e ".[dev]"
	$(OLDEST)/bin/pytest -q -n 2

bench: $(READY)
	$(BIN)/python -m measurements.speed

results: $(READY)
	$(BIN)/python -m measurements.results $(if $(TRACE),--trace "$(TRACE)")
	$(BIN)/python -m measurements.leaderboard
	$(BIN)/python -m measurements.team
	$(BIN)/python -m measurements.static_board
	$(BIN)/python -m measurements.paper
	$(BIN)/python -m measurements.compatibility
	$(BIN)/python -m measurements.one_agent
	$(BIN)/python -m measurements.any_problem
	$(BIN)/python -m measurements.beams

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[dev]"
	touch $@
