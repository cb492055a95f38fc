"""How often `check` finds fault with a model that is right: python -m studies.false_alarms [RECORDS].

Records have five years and a few hundred events.
"""

import sys
import warnings

import pandas as pd

import geostpp as gs
from geostpp.checks.suite import check
from tests.models.lgcp_records import lattice, simulated, years


def main(records: int = 100) -> None:
    warnings.simplefilter("ignore", gs.GeostppWarning)
    mesh = lattice(8)
    for model, sd in ((gs.Poisson(formula="height"), 1e-4), (gs.LGCP(formula="height", mesh=mesh), 1.0)):
        fits = (model.fit(simulated(mesh, years(5), seed, sd=sd)) for seed in range(records))
        tables = [check(fit, seed=seed).table() for seed, fit in enumerate(fits)]
        rows = pd.concat(tables, keys=range(records))
        alarms = pd.DataFrame({each: rows["verdict"] == each for each in ("fails", "doubtful")})
        shares = alarms.groupby(rows["subject"], sort=False).mean()
        shares.loc["Any check"] = alarms.groupby(level=0).any().mean()
        print(
            f"{model.family}, {records} records\n{shares.to_string(float_format='{:.0%}'.format)}\n",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
