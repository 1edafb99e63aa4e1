# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The install compiles the kernel, so it is repeated when one of these changes.
BUILD_INPUTS := pyproject.toml setup.py $(wildcard elastica_cli/native/*.[ch])
# The fit magnifies differences in rounding, so it keeps to what most processors of a kind have.
ALIKE_x86_64 := ELASTICA_KERNEL=avx2 NPY_DISABLE_CPU_FEATURES=X86_V4,AVX512_ICL,AVX512_SPR \
	OPENBLAS_CORETYPE=Haswell ATEN_CPU_CAPABILITY=avx2 ONEDNN_MAX_CPU_ISA=AVX2

.PHONY: demo test lint bench fit constants clean
.NOTPARALLEL:

demo: $(VENV)/has-package
	mkdir -p out
	$(BIN)/elastica denoise sample_images/nuclei.png -o out/nuclei.png --effort best --report out/report.html

test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 \
		--dist loadgroup $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.speed -o out/bench $(ARGS)

fit: $(VENV)/has-fit
	OPENBLAS_NUM_THREADS=1 $(ALIKE_$(shell uname -m)) $(BIN)/python -m fitting $(ARGS)

constants: $(VENV)/has-fit
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m fitting.constants $(ARGS)

clean:
	rm -rf $(VENV) build dist out *.egg-info .*_cache elastica_cli/native/*.so
	find . -name __pycache__ -prune -exec rm -r {} +

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/has-test $(VENV)/has-bench $(VENV)/has-fit: $(VENV)/has-%: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) --editable '.[$*]'
	touch $@ $(VENV)/has-package

$(VENV)/has-dev: $(BUILD_INPUTS) .ci/constraints.txt | $(BIN)/pip
	$(INSTALL) --constraint .ci/constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/has-test $(VENV)/has-package
