PYTHON ?= python3
BIN := .venv/bin
FOLDERS := cli config monitoring stages stream
TYPING := build/typing/nephostream

.PHONY: demo test lint clean

demo: .venv/core
	$(BIN)/nephostream demo

test: .venv/dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# mypy needs the folders under their installed names.
lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TYPING) && mkdir -p $(TYPING)
	for source in $(FOLDERS) api/*.py; do ln -s ../../../$$source $(TYPING)/; done
	cd build/typing && ../../$(BIN)/mypy --config-file ../../pyproject.toml --strict --explicit-package-bases -p nephostream

clean:
	rm -rf .venv build dist demo-output *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/core
