# Every target sets up Firedrake first if there is none; see scripts/run.
RUN = scripts/run
JOBS ?= 2
PYTEST = XG_EXTRAS=test $(RUN) python3 -m pytest -n $(JOBS) --dist loadgroup

.PHONY: demo lab test test-all lint docs figures notebooks bench

demo:
	$(RUN) python3 demos/quickstart.py

# LAB="--no-browser --port 8890" passes options to JupyterLab.
lab:
	XG_EXTRAS=lab $(RUN) python3 -m jupyterlab notebooks $(if $(filter 0,$(shell id -u)),--allow-root) $(LAB)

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
