PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test wheel bench

demo: $(READY)
	$(BIN)/episteer report sir-quarantine

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto --dist worksteal

wheel: $(READY)
	$(BIN)/python tests/installed.py

# yapss needs an older CasADi than episteer has, so the peers get an environment of their own.
bench: $(READY) .peers/.ready
	$(BIN)/python benchmarks/run.py .peers/bin/python

.peers/.ready: benchmarks/peers.txt | $(READY)
	$(PYTHON) -m venv --without-pip .peers
	$(BIN)/python -m pip --python .peers/bin/python install --quiet --requirement benchmarks/peers.txt
	touch $@

# Debian's Python comes without the module that puts pip in a new environment; its own pip can fill one instead.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv || ($(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install pip)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
