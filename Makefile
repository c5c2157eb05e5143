PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PYTEST := $(BIN)/pytest --quiet --numprocesses 2 --dist worksteal
JOBS := loudspeaker head fish structure

.PHONY: demo test test-slow lint docs images package

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

# Each stamp stands for the project installed with the extras in its name.
$(VENV)/installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

$(VENV)/installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

demo: $(VENV)/installed
	$(BIN)/paramsolve scatter trefoil --boundary hard --wavenumber 4 9 --at 8 --plane xy --direction 1 0 0 --out out/demo --overwrite

test: $(VENV)/installed-test
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/installed-test
	$(PYTEST) -m slow

# mypy does not follow the package mapping of pyproject.toml, so it gets a tree of links in the installed shape.
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -rs $(CURDIR)/paramsolve build/typed/
	cp -rs $(CURDIR)/backends $(CURDIR)/problems build/typed/paramsolve/
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p paramsolve

docs: $(VENV)/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

images: $(VENV)/installed-dev
	rm -rf build/images && mkdir -p build/images/pages docs/images
	cd build/images && for example in ../../examples/*.py; do $(BIN)/python $$example || exit 1; done
	cd build/images && PYTHONPATH=$(CURDIR)/tests $(BIN)/python -c 'import pathlib, test_manual; test_manual.run_page(pathlib.Path("$(CURDIR)"), "filter")'
	cp build/images/*.png docs/images/
	cd build/images/pages && PYTHONPATH=$(CURDIR)/tests $(BIN)/python -m support.pages $(JOBS:%=$(CURDIR)/docs/%.md)

package: $(VENV)/installed-dev
	rm -rf dist
	$(BIN)/python -m build --quiet
