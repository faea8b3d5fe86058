# Every target sets up Firedrake first if there is none; see scripts/run.
RUN = scripts/run
JOBS ?= 2
PYTEST = XG_EXTRAS=test $(RUN) python3 -m pytest -n $(JOBS) --dist loadgroup

.PHONY: demo test test-all lint docs figures notebooks bench

demo:
	$(RUN) xg solve demos/meshes/fichera.msh -k 1 --f "sin(pi*x), y*z, 0" --out output/demo --force

test:
	$(PYTEST) -m "not exhaustive"

test-all:
	$(PYTEST)

lint:
	XG_EXTRAS=lint $(RUN) sh -c 'python3 -m ruff check . && python3 -m ruff format --check . && python3 -m mypy && lint-imports'

docs:
	XG_EXTRAS=docs $(RUN) python3 -m sphinx --quiet --fail-on-warning docs site

figures:
	$(RUN) python3 paper_figures/measure.py --jobs $(JOBS)
	$(RUN) python3 paper_figures/draw.py

notebooks:
	XG_EXTRAS=test $(RUN) python3 scripts/execute_notebooks.py notebooks/*.ipynb

# PARTS="contenders scaling" runs only those.
bench:
	$(RUN) python3 benchmarks/run.py $(PARTS)
	$(RUN) python3 benchmarks/report.py
