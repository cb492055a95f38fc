"""Do lightning and people start fires in the same parts of Castilla-La Mancha, 1998 to 2007?

Usage: python examples/fire_causes.py [OUT]
"""

import sys
from pathlib import Path

import geostpp as gs

DATA = Path(__file__).parent / "data" / "castilla-la-mancha"
CAUSE = "if(cause = 'lightning', 'lightning', 'human')"

# The causes differ too much for one field: under J2 or J3, some chains give it to each, and no number of
# draws reconciles them. So one field weighs on both, and a second holds what is lightning's alone.
STRUCTURE = {"shared": ["presence", "count"], "storms": ["presence:obs_lightning", "count:obs_lightning"]}


def main(out: Path, cell: str = "20 km", draws: int = 2000, chains: int = 4, rivals: str = "S1") -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "fire_causes.duckdb") as db:
        db.import_events(DATA / "fires.csv", name="fires", crs=25830, replace=True)
        db.import_window(DATA / "boundary.geojson", name="region", replace=True)
        db.import_raster(DATA / "elevation.tif", name="elevation", replace=True)
        print(db.count(name="grid", events="fires", window="region", cell=cell, by=CAUSE, replace=True))

        model = gs.Areal(
            counts=["obs_lightning", "obs_human"],
            expected=["exp_lightning", "exp_human"],
            structure=STRUCTURE,
            formula="elevation",
            draws=draws,
            chains=chains,
            seed=1,
        )
        print(db.fit(model, db.study(areas="grid"), name="causes", replace=True))
        print(db.check("causes", out=out / "check.html", seed=1))
        print(db.compare("causes", name="structures", structures=rivals, replace=True))
        print(db.simulate("causes", name="records", count=99, seed=1, replace=True))

        for column in ("relative_risk", "p_exceed", "p_zero"):
            db.export("causes", out / f"{column}.png", column=column)
        for view in ("area_fields", "posterior_draws"):
            db.export("causes", out / f"{view}.png", view=view)
        for name in ("structures", "records"):
            db.export(name, out / f"{name}.png")
        db.export("causes", out / "causes.qgz")
        db.export("causes", out / "causes.html")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "fire-causes-results"))
