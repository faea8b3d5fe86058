# Every target sets up Firedrake first if there is none; see scripts/run.
RUN = scripts/run
JOBS ?= 2
PYTEST = XG_EXTRAS=test $(RUN) python3 -m pytest -n $(JOBS) --dist loadgroup

.PHONY: demo test test-all lint setup

demo:
	$(RUN) xg solve demos/meshes/fichera.msh -k 1 --f "sin(pi*x), y*z, 0" --out output/demo --force

test:
	$(PYTEST) -m "not exhaustive"

test-all:
	$(PYTEST)

lint:
	XG_EXTRAS=lint $(RUN) python3 -m ruff check .
	$(RUN) python3 -m ruff format --check .
	$(RUN) python3 -m mypy

setup:
	XG_EXTRAS="test lint" $(RUN) true
