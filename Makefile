PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint tree types imports docs reference picture lowest libraries install

demo: $(READY)  ## Train a small agent on the lot, compare it with the baselines, write the report
	$(BIN)/evgym train lot --minutes 1 --episodes 4 --jobs 2 --out runs/demo --force

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# Static tools do not follow setuptools' package-dir, so they read an installed tree, which also proves the wheel whole.
tree: $(READY)
	rm -rf build/installed build/lib
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --no-compile --target build/installed .

types: tree
	cd build/installed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p evgym

imports: tree
	cd build/installed && ../../$(BIN)/lint-imports --no-logo --no-cache ../../pyproject.toml
	cd build/installed && ../../$(BIN)/lint-imports --no-logo --no-cache ../../.ci/environments.ini

docs: $(READY)  ## Build the site in build/site
	$(BIN)/mkdocs build --strict

reference: $(READY)  ## Write docs/settings.md
	$(BIN)/python docs/make_reference.py

picture: $(READY)  ## Draw the README's picture
	$(BIN)/python docs/make_picture.py

lowest:  ## Run a short use of each environment on the lowest versions that pyproject.toml declares
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) tests/lowest.py > build/lowest/constraints.txt
	rm -rf build/lib
	build/lowest/bin/pip install --quiet --constraint build/lowest/constraints.txt ".[rl,multiagent,cluster]" pytest hypothesis
	build/lowest/bin/pytest -q tests/test_short_uses.py tests/baselines/test_solver.py

libraries:  ## Run a short use of TorchRL and of Minari on each environment, installed apart from .venv
	$(PYTHON) -m venv build/libraries
	build/libraries/bin/pip install --quiet --no-compile --constraint constraints.txt --editable ".[offline]" "minari[create]" torchrl==0.15.0 pytest hypothesis
	build/libraries/bin/pytest -q tests/other_libraries.py

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[rl,multiagent,offline,cluster,dev]"
	touch $@
