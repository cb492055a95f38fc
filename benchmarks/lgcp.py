"""The Cox fit and the default forecast beside TMB, and the fit's growth with periods and events.

Usage: python benchmarks/lgcp.py [--quick]. With --quick, TMB is not run at the paper's size.

Both sides leave out compiling and reading files. TMB's time also leaves out its quadrature and gives no
standard errors; ours includes both.
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import EXAMPLE, field_data, measure, print_table, require_close

import geostpp as gs

PAPER = {"vertices": 421, "years": 30, "events": 13_457}


def fit_record(folder: Path, inference: str) -> None:
    """Fit the record and mesh in a folder laid out as the peer expects, and print the result as JSON."""
    record, reference = folder / "data" / "castilla-la-mancha", folder / "reference"
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(record / "boundary.geojson", name="region")
        db.import_events(record / "fires.csv", name="fires", crs=25830)
        for name in ("elevation", "slope"):
            db.import_raster(record / f"{name}.tif", name=name)
        db.import_mesh(reference / "mesh_vertices.csv", reference / "mesh_triangles.csv", name="mesh")
        start = pd.read_csv(record / "fires.csv", usecols=["date"])["date"].min()[:4]
        study, mesh = db.study(events="fires", window="region", start=start, end="2007"), db._mesh("mesh")
        gs.LGCP(formula="elevation + slope", vertices=40, inference="mode").fit(study)  # loads compiled code
        priors = "flat" if inference == "mode" else "pc"
        model = gs.LGCP(formula="elevation + slope", mesh=mesh, priors=priors, inference=inference)
        wall, cpu = time.perf_counter(), time.process_time()
        fit = model.fit(study)
        spent = {"wall_seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
    print(json.dumps({**fit.parameters["estimate"].to_dict(), **spent}))


def forecast_record() -> None:
    """Fit the recommended model with all three rasters, forecast on 2 km cells, and store both."""
    with tempfile.TemporaryDirectory() as folder, gs.connect(Path(folder) / "fires.duckdb") as db:
        db.import_events(EXAMPLE / "fires.csv", name="fires", crs=25830)
        db.import_window(EXAMPLE / "boundary.geojson", name="region")
        for name in ("elevation", "slope", "landuse"):
            db.import_raster(EXAMPLE / f"{name}.tif", name=name, categorical=name == "landuse")
        start = time.perf_counter()
        study = db.study(events="fires", window="region", end="2007")
        db.fit(gs.Recommended(formula="elevation + slope + landuse"), study, name="model")
        db.forecast("model", name="next", cell="2 km", seed=1)
        print(json.dumps({"wall_seconds": time.perf_counter() - start}))


def simulate_record(folder: Path, vertices: int, years: int, events: int) -> Path:
    """Write a record drawn from a field with the range and rho of the paper's, scaled to this window."""
    from geostpp.geometry.elements import Matern
    from geostpp.geometry.grid import square_cells
    from geostpp.geometry.meshing import build_mesh

    record, reference = folder / "data" / "castilla-la-mancha", folder / "reference"
    shutil.copytree(EXAMPLE, record)
    shutil.copytree(field_data().parent / "peers", folder / "peers")
    reference.mkdir()
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(record / "boundary.geojson", name="region")
        db.import_events(record / "fires.csv", name="fires", crs=25830)
        window = db.study(events="fires", window="region").window
    rng, cells = np.random.default_rng(1), square_cells(window, 2)
    mesh = min(
        (build_mesh(window, vertices=vertices + more) for more in range(-12, 13)),
        key=lambda mesh: abs(len(mesh) - vertices),
    )
    field = Matern(mesh).sample(150, 1.5, years, rng).T
    for year in range(1, years):
        field[year] = 0.92 * field[year - 1] + np.sqrt(1 - 0.92**2) * field[year]
    rates = (np.exp(mesh.basis(cells.xy) @ field.T).T * cells.area).ravel()
    year, cell = np.divmod(rng.choice(len(rates), events, p=rates / rates.sum()), len(cells))
    fires = pd.DataFrame(1000 * cells.scatter(cell, rng), columns=["x", "y"])
    first = (2007 - years - 1970 + year).astype("datetime64[Y]").astype("datetime64[D]")
    fires.assign(date=first + rng.integers(365, size=events)).to_csv(record / "fires.csv", index=False)
    pd.DataFrame(1000 * mesh.vertices, columns=["x", "y"]).to_csv(
        reference / "mesh_vertices.csv", index=False
    )
    pd.DataFrame(mesh.triangles, columns=["a", "b", "c"]).to_csv(
        reference / "mesh_triangles.csv", index=False
    )
    return folder


def ours(folder: Path, inference: str = "mode") -> dict:
    return measure(sys.executable, "-W", "ignore", __file__, "--fit", folder, inference)


def against_tmb(label: str, folder: Path, build: Path) -> list:
    peer, own = measure("Rscript", folder / "peers" / "lgcp.R", folder, build), ours(folder)
    for name, tolerance in (("range_km", 0.02 * peer["range_km"]), ("sd", 0.02 * peer["sd"]), ("rho", 0.003)):
        require_close(name, own[name], peer[name], tolerance)
    times = own["wall_seconds"], peer["wall_seconds"]
    return [
        label,
        *times,
        times[1] / times[0],
        own["peak_mb"],
        peer["peak_mb"],
        ours(folder, "full")["wall_seconds"],
    ]


def main() -> None:
    shared = field_data().parent
    with tempfile.TemporaryDirectory() as scratch:
        build = Path(scratch)
        # The compiler's memory and time must not count as TMB's, nor numba's as ours.
        shutil.copy(shared / "peers" / "lgcp.cpp", build)
        measure(
            "Rscript", "-e", f"x <- TMB::compile('{build}/lgcp.cpp', '-O2', framework='TMBad'); cat('{{}}')"
        )
        ours(shared)
        rows = [against_tmb("Castilla-La Mancha, 419 vertices × 9 years", shared, build)]
        paper = simulate_record(build / "paper", **PAPER)
        if "--quick" not in sys.argv:
            size = len(pd.read_csv(paper / "reference" / "mesh_vertices.csv"))
            rows.append(against_tmb(f"13,457 simulated events, {size} vertices × 30 years", paper, build))
        print_table(
            ["Record", "geostpp s", "TMB s", "Ratio", "geostpp MB", "TMB MB", "Full posterior s"], rows
        )
        default, peer = measure(sys.executable, "-W", "ignore", __file__, "--forecast"), rows[0][2]
        print_table(
            ["Recommended fit and forecast s", "TMB's reference fit s", "Ratio", "MB"],
            [[default["wall_seconds"], peer, peer / default["wall_seconds"], default["peak_mb"]]],
        )
        growth = []
        for years, events in ((15, 13_457), (30, 13_457), (60, 13_457), (30, 134_570), (30, 1_345_700)):
            result = ours(simulate_record(build / f"{years}-{events}", PAPER["vertices"], years, events))
            growth.append([years, f"{events:,}", result["wall_seconds"], result["peak_mb"]])
        print_table(["Years", "Events", "Seconds to the mode", "MB"], growth)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        fit_record(Path(sys.argv[2]), sys.argv[3])
    elif sys.argv[1:2] == ["--forecast"]:
        forecast_record()
    else:
        main()
