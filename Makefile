PYTHON ?= python3
WORKERS ?= 2
SEED ?= 0
MARKS ?= not slow
VAESSL_DATA ?= data
DEVICE_PACKAGES := lazy-loader numpy pydantic rich safetensors sounddevice soundfile soxr typer
BIN := .venv/bin
# Tests often wait for a process or a server, so one more of them runs than there are workers.
PYTEST := $(BIN)/pytest --numprocesses $$(($(WORKERS) + 1)) --dist loadfile --no-loadscope-reorder

.PHONY: run device test test-slow lint benchmarks reproduce results pretrained

run: .venv/installed
	$(BIN)/vaessl train

# Only what `locate`, `listen` and `check` need. Without a C compiler, they run more slowly.
device:
	$(PYTHON) -m venv .venv-device
	.venv-device/bin/pip install --quiet --constraint requirements.txt $(DEVICE_PACKAGES)
	.venv-device/bin/pip install --quiet --no-deps .

# An empty MARKS runs the slow tests too.
test: .venv/installed-dev
	$(PYTEST) -m "$(MARKS)"

# Those that need a server, a browser or training at full size.
test-slow: .venv/installed-dev
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks

# Every table and figure of the README and docs/results.md, or ONLY those named. Stop this or the
# next at any time; the same command finishes what is missing.
results: .venv/installed
	$(BIN)/python -m results --workers $(WORKERS) $(ONLY)

# The paper's tables alone, as a report.
reproduce: .venv/installed
	$(BIN)/python sweeps/label_sweep.py --workers $(WORKERS)
	$(BIN)/vaessl sweep sweeps/cnn_steps.toml --workers $(WORKERS)
	$(BIN)/vaessl report --scenario paper

# It needs `vaessl data speech`. On one thread it repeats exactly, also after a stop.
pretrained: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/vaessl pretrain "$(VAESSL_DATA)/speech" \
		vaessl/engine/weights.safetensors --seed $(SEED) --workers $(WORKERS)

.env:
	umask 077 && $(PYTHON) -c "import secrets; print('POSTGRES_PASSWORD=' + secrets.token_hex(16))" > $@

.venv/installed .venv/installed-dev: pyproject.toml requirements.txt constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt \
		--editable ".$(if $(findstring dev,$@),[dev])"
	touch .venv/installed $@
