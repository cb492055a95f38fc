"""How often 95% intervals hold the truth: python -m studies.lgcp_coverage [RECORDS]."""

import sys
import warnings

import numpy as np
import pandas as pd

from geostpp.errors import GeostppWarning
from geostpp.models.lgcp.model import LGCP
from tests.models.lgcp_records import TRUTH, lattice, simulated, years


def main(records: int) -> None:
    warnings.simplefilter("ignore", GeostppWarning)
    mesh, edges, truth = lattice(8), years(5), pd.Series(TRUTH)
    tables, totals, converged = [], [], 0
    for seed in range(records):
        fit = LGCP(formula="height", mesh=mesh).fit(simulated(mesh, edges, seed))
        tables.append(fit.parameters)
        totals.append([fit.statistics["events"], fit.statistics["expected_events"]])
        converged += fit.converged
    observed, expected = np.transpose(totals)
    summary = {
        "truth": truth,
        "median estimate": pd.concat([table.estimate for table in tables], axis=1).median(axis=1),
        "covered": sum((table.lower < truth) & (truth < table.upper) for table in tables) / records,
    }
    print(pd.DataFrame(summary).round(3))
    print(f"{converged} of {records} fits converged; the median record has {np.median(observed):.0f} events")
    print(f"Expected totals are within {np.abs(expected / observed - 1).max():.3%} of the observed ones")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
