# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo compiled test test-slow test-fleet test-servers lint

demo: .venv/demo
	@$(BIN)/tocsin demo --report demo.html

# Or each worker, and each command that a test starts, would compile for itself.
compiled: .venv/test
	@$(BIN)/python -m compileall -q src
	@$(BIN)/tocsin demo >/dev/null

test: compiled
	$(BIN)/pytest --quiet -m 'not slow' --ignore tests/fleet --ignore tests/servers --numprocesses 3 --dist loadfile

test-slow: compiled
	$(BIN)/pytest --quiet -m slow tests/live tests/cli --numprocesses 4
	$(BIN)/pytest --quiet -m slow --ignore tests/live --ignore tests/cli --ignore tests/fleet --ignore tests/servers --numprocesses 2

test-fleet: .venv/broker
	$(BIN)/pytest --quiet tests/fleet --numprocesses 3

test-servers: .venv/test
	$(BIN)/pytest --quiet tests/servers --numprocesses 3 --dist loadfile

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/pip:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Tocsin needs Python 3.11 or later: make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv
	$(INSTALL) "pip>=25.1"
	@touch $@

.venv/demo: .venv/pip pyproject.toml
	$(INSTALL) --editable ".[report]"
	@touch $@

.venv/test: .venv/demo
	$(INSTALL) --editable ".[approximate,fleet,holidays,live,opcua]" --group test
	@touch $@

.venv/broker: .venv/test
	$(INSTALL) --group broker
	@touch $@

.venv/lint: .venv/test
	$(INSTALL) --group lint
	@touch $@
