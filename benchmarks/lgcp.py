"""The Cox fit and the default forecast beside TMB, and the fit's growth with periods and events.

Both sides find the Laplace optimum under flat priors. TMB's time leaves out its quadrature and gives no
standard errors; ours includes both.
"""

import hashlib
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from harness import EXAMPLE, Answer, Case, Input, Python, R, Unavailable, field_data, require_close, timed

import geostpp as gs
from geostpp.data.window import Window
from geostpp.geometry.grid import square_cells
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.meshing import build_mesh
from geostpp.latent.spde import Matern
from geostpp.store.loading import load_mesh

PAPER_VERTICES = 421
BUILDS = Path(__file__).parents[1] / "build" / "benchmarks"


def example_record(folder: Path) -> None:
    for name in ("data", "peers", "reference"):
        (folder / name).symlink_to(field_data().parent / name if name != "data" else field_data())


@cache
def _paper_mesh() -> tuple[Window, Mesh]:
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(EXAMPLE / "boundary.geojson", name="region")
        db.import_events(EXAMPLE / "fires.csv", name="fires", crs=25830)
        window = db.study(events="fires", window="region").window
    meshes = (build_mesh(window, vertices=PAPER_VERTICES + more) for more in range(-12, 13))
    return window, min(meshes, key=lambda mesh: abs(len(mesh) - PAPER_VERTICES))


def simulate_record(folder: Path, years: int, events: int) -> None:
    """Write a record drawn from a field with the range and rho of the paper's, scaled to this window."""
    record, reference = folder / "data" / "castilla-la-mancha", folder / "reference"
    shutil.copytree(EXAMPLE, record)
    shutil.copytree(field_data().parent / "peers", folder / "peers")
    reference.mkdir()
    window, mesh = _paper_mesh()
    rng, cells = np.random.default_rng(1), square_cells(window, 2)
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


def compile_peer(folder: Path) -> None:
    """The compiler's memory and time must not count as TMB's. What it builds is kept for later runs."""
    if not shutil.which("Rscript"):
        raise Unavailable("R is not installed")
    source = (field_data().parent / "peers" / "lgcp.cpp").read_bytes()
    versions = subprocess.check_output(
        ["Rscript", "-e", "cat(R.version.string, format(packageVersion('TMB')))"]
    )
    built = BUILDS / f"lgcp-{hashlib.sha256(source + versions).hexdigest()[:12]}.so"
    if not built.exists():
        (folder / "lgcp.cpp").write_bytes(source)
        command = ["Rscript", "-e", "TMB::compile('lgcp.cpp', '-O2', framework='TMBad')"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        BUILDS.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder / "lgcp.so", built)
    shutil.copyfile(built, folder / "lgcp.so")


def fit_record(folder: Path, inference: str) -> Answer:
    """Fit the record and mesh in a folder laid out as the peer expects."""
    record, reference = folder / "data" / "castilla-la-mancha", folder / "reference"
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(record / "boundary.geojson", name="region")
        db.import_events(record / "fires.csv", name="fires", crs=25830)
        for name in ("elevation", "slope"):
            db.import_raster(record / f"{name}.tif", name=name)
        db.import_mesh(reference / "mesh_vertices.csv", reference / "mesh_triangles.csv", name="mesh")
        start = pd.read_csv(record / "fires.csv", usecols=["date"])["date"].min()[:4]
        study = db.study(events="fires", window="region", start=start, end="2007", rounding="none")
        mesh = load_mesh(db._store, "mesh")
        gs.LGCP(formula="elevation + slope", vertices=40, inference="mode").fit(study)  # loads compiled code
        priors = "flat" if inference == "mode" else "pc"
        model = gs.LGCP(formula="elevation + slope", mesh=mesh, priors=priors, inference=inference)
        fit, seconds = timed(lambda: model.fit(study))
    return {**fit.parameters["estimate"].to_dict(), "seconds": seconds}


def forecast_record(folder: Path) -> Answer:
    """Fit the recommended model with all three rasters, forecast on 2 km cells, and store both."""
    record = folder / "data" / "castilla-la-mancha"
    with tempfile.TemporaryDirectory() as scratch, gs.connect(Path(scratch) / "fires.duckdb") as db:
        db.import_events(record / "fires.csv", name="fires", crs=25830)
        db.import_window(record / "boundary.geojson", name="region")
        for name in ("elevation", "slope", "landuse"):
            db.import_raster(record / f"{name}.tif", name=name, categorical=name == "landuse")

        def work() -> None:
            study = db.study(events="fires", window="region", end="2007")
            db.fit(gs.Recommended(formula="elevation + slope + landuse"), study, name="model")
            db.forecast("model", name="next", cell="2 km", seed=1)

        return {"seconds": timed(work)[1]}


def same_optimum(ours: Answer, peer: Answer) -> None:
    for name, tolerance in (("range_km", 0.02 * peer["range_km"]), ("sd", 0.02 * peer["sd"]), ("rho", 0.003)):
        require_close(name, ours[name], peer[name], tolerance)


def another_model(ours: Answer, peer: Answer) -> str:
    return "not compared: the peer fits the plain LGCP"


REAL = "7,799 fires, 419 vertices × 9 years", Input(example_record), False
PAPER = "13,457 simulated, 422 vertices × 30 years", Input(simulate_record, 30, 13_457), False
TENFOLD = "77,990 simulated, 422 vertices × 9 years", Input(simulate_record, 9, 77_990), True
BUILD = Input(compile_peer)

CASES = [
    *(
        Case(
            "LGCP, mode",
            size,
            Python(fit_record, record, "mode"),
            "TMB",
            R("lgcp.R", record, BUILD),
            same_optimum,
            tenfold,
        )
        for size, record, tenfold in (REAL, TENFOLD, PAPER)
    ),
    *(
        Case(
            "Recommended fit and forecast",
            size.rpartition(", ")[0],
            Python(forecast_record, record),
            "TMB",
            R("lgcp.R", record, BUILD),
            another_model,
            tenfold,
        )
        for size, record, tenfold in (REAL, TENFOLD)
    ),
    *(
        Case("LGCP, full posterior", size, Python(fit_record, record, "full"))
        for size, record, _ in (REAL, PAPER)
    ),
    *(
        Case(
            "LGCP, mode",
            f"{events:,} simulated, 422 vertices × {years} years",
            Python(fit_record, Input(simulate_record, years, events), "mode"),
            tenfold=True,
        )
        for years, events in ((90, 13_457), (30, 1_345_700))
    ),
]
