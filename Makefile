PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(shell find brcore python -type f ! -name '*.so' ! -name '*.pyc' ! -path '*.egg-info/*')

# The demo lets brinar choose the model, as the report does, unless FLAGS describes one.
MODEL_FLAGS := thinning innovation l method fixed level season harmonics trend exog feedback threshold r
AUTO := $(if $(filter $(MODEL_FLAGS:%=--%),$(subst =, ,$(FLAGS))),,--auto)

# Several BLAS threads only slow down work this small.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint bench sanitize check-wheel clean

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

bench: $(VENV)/.dev
	$(BIN)/python bench/run.py $(ONLY)

# The checked build goes in a folder of its own, ahead of the installed one on the path.
sanitize: $(VENV)/.dev
	rm -rf build/sanitized
	BRCORE_CHECKED=1 $(BIN)/pip install -q --no-deps --target build/sanitized .
	PYTHONPATH="$(CURDIR)/build/sanitized" ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=0:quarantine_size_mb=16 \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not unsanitized"

check-wheel: $(VENV)/.dev
	PYTHON=$(BIN)/python bash .ci/check-wheel

clean:
	rm -rf $(VENV) build dist python/*.egg-info report.html

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.app: $(SOURCES) | $(BIN)/python
	@echo "Installing and compiling, which takes a minute or two the first time."
	$(BIN)/pip install -q --no-compile ".[app]"
	touch $@

$(VENV)/.dev: $(SOURCES) | $(BIN)/python
	@echo "Installing and compiling, which takes a minute or two the first time."
	$(BIN)/pip install -q --no-compile ".[app,cluster,dev]"
	touch $@ $(VENV)/.app
