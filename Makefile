PYTHON ?= python3
BIN := .venv/bin
RECORD := examples/data/castilla-la-mancha

.PHONY: demo test test-slow test-docs benchmark

demo: .venv/.installed
	$(BIN)/geostpp riskmap $(RECORD)/fires.csv $(RECORD)/boundary.geojson --crs EPSG:25830 \
		--raster $(RECORD)/elevation.tif --raster $(RECORD)/slope.tif --categorical $(RECORD)/landuse.tif \
		--start 1998-01-01 --end 2007-01-01 --seed 1 --out demo

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

test-slow: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "slow and not manual"

test-docs: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 -m manual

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
