PYTHON ?= python3
BIN := .venv/bin
# pip's output is shown only when it fails.
QUIETLY := >.venv/pip.log 2>&1 || { tail -n 40 .venv/pip.log; exit 1; }
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run replication test test-slow test-release lint docs gallery benchmarks schema pins compiled

run: .venv/requirements.txt compiled
	@$(BIN)/python -m stochfem.cli.shipped all

replication: .venv/requirements.txt compiled
	@$(BIN)/python -m stochfem.cli.shipped replication

test: .venv/requirements-dev.txt compiled
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow and not release"

# A third worker keeps two cores busy while the tests on Slurm wait.
test-slow: .venv/requirements-dev.txt .venv/slurm compiled
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder -m slow --durations 15

test-release: .venv/requirements-dev.txt compiled
	$(BIN)/pytest -m release

lint: .venv/requirements-dev.txt
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow

docs: .venv/requirements-dev.txt
	$(BIN)/mkdocs build
	@echo Open site/index.html

gallery: .venv/requirements.txt compiled
	$(BIN)/python docs/draw_gallery.py

benchmarks: .venv/requirements-dev.txt compiled
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/budget.py
	$(BIN)/python benchmarks/budget_solids.py
	$(BIN)/python benchmarks/budget_own_mesh.py
	$(BIN)/python benchmarks/gradients.py
	$(BIN)/python benchmarks/rare.py
	$(BIN)/python benchmarks/updating.py
	$(BIN)/python benchmarks/updating_openturns.py
	$(BIN)/python benchmarks/collapse.py
	$(BIN)/python benchmarks/solids.py
	$(BIN)/python benchmarks/own_mesh.py
	$(BIN)/python benchmarks/maps.py
	$(BIN)/python benchmarks/input_data.py
	$(BIN)/python benchmarks/data_cautions.py
	$(BIN)/python benchmarks/family_test.py
	$(BIN)/python benchmarks/copula_choice.py
	$(BIN)/python benchmarks/copulas.py
	$(BIN)/python benchmarks/site_data.py
	$(BIN)/python benchmarks/censored_sites.py
	$(BIN)/python benchmarks/release.py

schema: .venv/requirements.txt
	$(BIN)/python -m stochfem.study.schema > workflow/schemas/study.schema.json
	$(BIN)/python -m stochfem.store.schema > workflow/schemas/summary.schema.json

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

# The Slurm executor slows every start of Snakemake, so its test has it in a folder apart.
.venv/slurm: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --target $@ --no-deps -r envs/requirements-slurm.txt $(QUIETLY)

# The copy marks what is installed.
.venv/%.txt: envs/%.txt pyproject.toml | $(BIN)/python
	@echo Installing $< into .venv
	@$(BIN)/python -m pip install --quiet -r $< $(QUIETLY)
	@$(BIN)/python -m pip install --quiet --no-deps --editable . $(QUIETLY)
	@cp $< $@
