PYTHON ?= python3
BIN := .venv/bin
# What the environment holds so far: pip, then episteer, then the tools that test it.
EMPTY := .venv/.empty
RUNS := .venv/.runs
READY := .venv/.ready
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo app test wheel bench trial trial-forecast trial-fit

demo: $(RUNS)
	$(BIN)/episteer report sir-quarantine

app: .venv/.app
	$(BIN)/episteer app

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto --dist worksteal

wheel: $(READY)
	$(BIN)/python tests/installed.py

# The second half runs even if the first misses its aim. For fresh problems: make trial SEED=1000
SEED ?= 0
trial: $(RUNS)
	$(BIN)/python -m trials.control --count 300 --seed $(SEED); control=$$?; \
	$(BIN)/python -m trials.control --begin --count 34 --seed $(SEED) || control=1; \
	$(BIN)/python -m trials.control --across --count 34 --seed $(SEED) || control=1; \
	$(BIN)/python -m trials.groups --count 60 --seed $(SEED) || control=1; \
	$(BIN)/python -m trials.events --count 60 --seed $(SEED) || control=1; \
	$(BIN)/python -m trials.theorems --count 120 --seed $(SEED) || control=1; \
	$(BIN)/python -m trials.analysis --count 300 --seed $(SEED) && exit $$control

trial-fit: $(RUNS)
	$(BIN)/python -m trials.fitting --count 48 --seed $(SEED)

trial-forecast: $(RUNS)
	$(BIN)/python -m trials.forecast --count 10 --seed $(SEED)

# yapss needs an older CasADi than episteer has, so the peers get an environment of their own.
bench: $(READY) .peers/.ready .release/.ready
	$(BIN)/python benchmarks/commands.py .release/bin/episteer
	$(BIN)/python benchmarks/run.py .peers/bin/python
	$(BIN)/python benchmarks/groups.py
	$(BIN)/python benchmarks/chance.py .peers/bin/python
	$(BIN)/python benchmarks/events.py
	$(BIN)/python benchmarks/slider.py

.peers/.ready: benchmarks/peers.txt | $(READY)
	$(PYTHON) -m venv --without-pip .peers
	$(BIN)/python -m pip --python .peers/bin/python install --quiet --requirement benchmarks/peers.txt
	touch $@

.release/.ready: | $(READY)
	$(PYTHON) -m venv --without-pip .release
	$(BIN)/python -m pip --python .release/bin/python install --quiet --constraint constraints.txt git+file://$(CURDIR)@5302d9b
	touch $@

# Debian's Python comes without the module that puts pip in a new environment; its own pip can fill one instead.
$(EMPTY):
	$(PYTHON) -m venv .venv || ($(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install pip)
	touch $@

$(RUNS): pyproject.toml constraints.txt | $(EMPTY)
	$(INSTALL) .
	touch $@

.venv/.app: pyproject.toml constraints.txt | $(EMPTY)
	$(INSTALL) ".[app,sbml]"
	touch $(RUNS) $@

$(READY): pyproject.toml constraints.txt | $(EMPTY)
	$(INSTALL) ".[dev]"
	touch $(RUNS) $@
