PYTHON ?= python3
VENV ?= .venv
# What to install: this folder, or a wheel of it.
PACKAGE ?= .
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(shell find brcore python -type f ! -name '*.so' ! -name '*.pyc' ! -path '*.egg-info/*')

# The demo lets brinar choose the model, as the report does, unless FLAGS describes one.
MODEL_FLAGS := thinning innovation l method fixed level season harmonics trend exog feedback threshold r
AUTO := $(if $(filter $(MODEL_FLAGS:%=--%),$(subst =, ,$(FLAGS))),,--auto)

# Several BLAS threads only slow down work this small.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint docs examples bench sanitize wheel manylinux check-wheel check-samplers check-adapters check-platforms clean

demo: $(VENV)/.app
ifeq ($(FILE),)
	mkdir -p build
	$(BIN)/brinar simulate --mu 0.6 0.4 --delta 0.8 0.75 --rho 0.8 0.7 --seed 1 -o build/simulated.csv
endif
	$(BIN)/brinar fit "$(or $(FILE),build/simulated.csv)" $(AUTO) $(FLAGS)
	$(BIN)/brinar forecast "$(or $(FILE),build/simulated.csv)" $(AUTO) $(FLAGS)
	$(BIN)/brinar report "$(or $(FILE),build/simulated.csv)" $(FLAGS) -o report.html

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint brcore tests/embedding
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Every page is read afresh, so that no broken link hides in an earlier build.
docs: $(VENV)/.dev
	rm -rf build/docs
	$(BIN)/sphinx-build -q --fail-on-warning --keep-going docs build/docs
	@echo "The manual is build/docs/index.html."

examples: $(VENV)/.dev
	$(BIN)/python docs/run_examples.py

bench: $(VENV)/.dev
	$(BIN)/python bench/run.py $(ONLY)

# The checked build goes in a folder of its own, ahead of the installed one on the path.
sanitize: $(VENV)/.dev
	rm -rf build/sanitized
	BRCORE_CHECKED=1 $(BIN)/pip install -q --no-deps --target build/sanitized .
	PYTHONPATH="$(CURDIR)/build/sanitized" ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=0:quarantine_size_mb=16 \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not unsanitized"

wheel: dist/.wheel

# On Linux: the same wheel, checked and tagged for every distribution whose C library is new enough.
manylinux: dist/.wheel
	$(BIN)/pip install -q auditwheel patchelf
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist/manylinux dist/*.whl

check-wheel: dist/.wheel
	PYTHON=$(BIN)/python bash .ci/check-wheel dist/*.whl

# The adapters' hosts hold back some versions, so they get environments of their own: a folder, extras, other packages.
define environment
$(PYTHON) -m venv --clear build/$(1)
build/$(1)/bin/pip install -q --no-compile "$$(echo dist/*.whl)[$(2)]" pytest hypothesis mpmath $(3)
endef
SAMPLER_EXTRAS := app,numpyro,pymc
SAMPLER_TESTS := tests/embedding/test_jax.py tests/adapters/test_numpyro.py tests/adapters/test_pymc.py \
	"tests/test_docs.py::test_examples_run[samplers.md]"
ADAPTER_EXTRAS := app,sktime,statsforecast

check-samplers: dist/.wheel
	$(call environment,samplers,$(SAMPLER_EXTRAS),"pymc<6")
	build/samplers/bin/pytest -q $(SAMPLER_TESTS)
ifeq ($(shell $(PYTHON) -c "import sys; print(sys.version_info >= (3, 12))"),True)
	$(call environment,samplers,$(SAMPLER_EXTRAS),"pymc>=6")
	build/samplers/bin/pytest -q $(SAMPLER_TESTS)
else
	@echo "PyMC 6 was not checked, as it needs Python 3.12 or later."
endif

check-adapters: dist/.wheel
	$(call environment,adapters,$(ADAPTER_EXTRAS),hierarchicalforecast darts)
	build/adapters/bin/pytest -q tests/adapters "tests/test_docs.py::test_examples_run[adapters.md]"

check-platforms: dist/.sdist
	bash .ci/check-platforms $(ONLY)

clean:
	rm -rf $(VENV) build dist python/*.egg-info report.html

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

dist/.sdist: $(SOURCES) MANIFEST.in $(shell find tests docs .ci -type f ! -name '*.pyc') | $(BIN)/python
	rm -rf dist
	$(BIN)/pip install -q build
	$(BIN)/python -m build -q --sdist
	touch $@

dist/.wheel: dist/.sdist
	$(BIN)/pip wheel -q --no-deps --wheel-dir dist dist/*.tar.gz
	touch $@

$(VENV)/.app: $(SOURCES) | $(BIN)/python
	@echo "Installing, which takes a few minutes if the core must be compiled."
	$(BIN)/pip install -q --no-compile "$(PACKAGE)[app]"
	touch $@

$(VENV)/.dev: $(SOURCES) | $(BIN)/python
	@echo "Installing, which takes a few minutes if the core must be compiled."
	$(BIN)/pip install -q --no-compile "$(PACKAGE)[app,cluster,dev]"
	touch $@ $(VENV)/.app
