PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run replication test test-slow lint benchmarks schema pins compiled

run: .venv/requirements.txt compiled
	$(BIN)/snakemake

replication: .venv/requirements.txt compiled
	$(BIN)/snakemake replication

test: .venv/requirements-dev.txt compiled
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/requirements-dev.txt compiled
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: .venv/requirements-dev.txt
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

schema: .venv/requirements.txt
	$(BIN)/python -m stochfem.study.schema > workflow/schemas/study.schema.json

# Needs uv.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml -o envs/requirements.txt
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --extra dev \
		-c envs/requirements.txt -o envs/requirements-dev.txt

# Every job starts Python anew, which is much slower where bytecode is not written.
compiled: | $(BIN)/python
	@$(BIN)/python -m compileall -q src

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# The copy marks what is installed.
.venv/%.txt: envs/%.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r $<
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	cp $< $@
