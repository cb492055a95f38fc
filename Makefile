PYTHON ?= python3
BIN := .venv/bin
RECORD := examples/data/castilla-la-mancha
DEMO := riskmap $(RECORD)/fires.csv $(RECORD)/boundary.geojson --crs EPSG:25830 \
	--raster $(RECORD)/elevation.tif --raster $(RECORD)/slope.tif --categorical $(RECORD)/landuse.tif \
	--start 1998-01-01 --end 2007-01-01 --seed 1
LOWEST := .venv/lowest
NEWEST := .venv/newest

.PHONY: demo test test-slow test-docs test-lowest test-newest benchmark

demo: .venv/.installed
	$(BIN)/geostpp $(DEMO) --out demo

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

test-slow: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "slow and not manual"

test-docs: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 -m manual

# The demo, and the tests that lean most on other libraries, with each dependency at its lower bound.
test-lowest: | $(BIN)/python
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --prefer-binary --constraint $(LOWEST)/bounds.txt \
		'.[dask,xarray]' hypothesis odfpy openpyxl pytest pytest-xdist xlwt
	$(LOWEST)/bin/geostpp $(DEMO) --out $(LOWEST)/demo
	$(LOWEST)/bin/python -m pytest -n 2 --dist loadfile -m "" tests/readers tests/cli tests/numerics/test_scheduler.py

test-newest: .venv/.installed-dev
	$(PYTHON) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet duckdb
	GEOSTPP_NEWEST_DUCKDB=$(NEWEST)/bin/python $(BIN)/python -m pytest tests/store/test_repairs.py

benchmark: .venv/.installed-dev
	@$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
