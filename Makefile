PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: study test test-lowest lint schema record

study: .venv/installed
	$(BIN)/snakemake --cores $(CORES)

# uv compiles nothing, so Python must keep its bytecode. Many tests wait, hence three at a time.
test: .venv/installed-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist worksteal

# The tests again, with each dependency at its lower bound. TESTS may name some of them.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(or $(TESTS),--numprocesses 2 --dist worksteal)

lint: .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

schema: .venv/installed
	$(BIN)/python -c 'import json; from singlq.study.schema import StudyFile; \
	print(json.dumps(StudyFile.model_json_schema(), indent=1))' > workflow/study.schema.json

record: .venv/installed
	$(BIN)/python -m tests.study.record

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# The tests need 200 packages, which take pip minutes and uv seconds.
.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/python -m uv pip install --quiet --editable '.[test]'
	touch $@ .venv/installed

# The oldest zarr gets a numcodecs of its own age: with a later one, each import warns.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^dependencies = /,/^test = /p' pyproject.toml | grep -o '"[A-Za-z0-9_-]*>=[0-9.]*' \
	| sed 's/"//; s/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/bounds.txt --editable '.[test]' \
	'numcodecs<0.16.4'
	touch $@
