"""Do meningococcal types B and C share a spatial pattern across the 413 districts of Germany?

Usage: GEOSTPP_FIELD_DATA=FOLDER python examples/meningococcal_types.py [OUT]
"""

import os
import sys
from pathlib import Path

import geostpp as gs

RAISED = """
SELECT outcome, name, observed, expected, relative_risk, lower, upper
FROM relative_risk JOIN districts USING (area_id)
WHERE fit = 'types' AND p_exceed > 0.95 ORDER BY outcome, relative_risk DESC
"""


def main(data: Path, out: Path, draws: int = 1000, chains: int = 4, rivals: str = "J3,S1") -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "meningococcal.duckdb") as db:
        db.import_areas(data / "districts.gpkg", name="districts", id="district", replace=True)
        print(db.neighbours(name="borders", areas="districts", replace=True))  # Rügen has no neighbour
        db.export("borders", out / "borders.png")

        # One field weighs on both types. Most districts count under two cases, so the prior is widened to
        # let single districts differ little.
        model = gs.Areal(
            counts=["obs_B", "obs_C"],
            expected=["exp_B", "exp_C"],
            structure="J2",
            neighbours="borders",
            priors={"precision_rate": 0.05},
            target_accept=0.9,
            draws=draws,
            chains=chains,
            seed=1,
        )
        print(db.fit(model, db.study(areas="districts"), name="types", replace=True))
        print(db.sql(RAISED).round(2).to_string(index=False))
        print(db.check("types", out=out / "check.html", seed=1))
        print(db.compare("types", name="structures", structures=rivals, replace=True))

        for column in ("relative_risk", "p_exceed", "p_zero"):
            db.export("types", out / f"{column}.png", column=column)
        for view in ("area_fields", "posterior_draws"):
            db.export("types", out / f"{view}.png", view=view)
        db.export("structures", out / "structures.png")
        db.export("types", out / "types.qgz")
        db.export("types", out / "types.html")


if __name__ == "__main__":
    folder = Path(os.environ.get("GEOSTPP_FIELD_DATA", "")) / "germany-districts"
    if not (folder / "districts.gpkg").is_file():
        print("skipped: GEOSTPP_FIELD_DATA does not name a folder that holds germany-districts/")
    else:
        main(folder, Path(sys.argv[1] if len(sys.argv) > 1 else "meningococcal-results"))
