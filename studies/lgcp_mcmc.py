"""Compare the nested Laplace posterior with a long exact run: python -m studies.lgcp_mcmc."""

import numpy as np
import pandas as pd

from geostpp.models.lgcp.model import LGCP
from geostpp.numerics.threads import few_threads
from tests.models import lgcp_mcmc as mcmc
from tests.models.lgcp_records import TRUTH, lattice, simulated, years


def main() -> None:
    mesh, edges = lattice(6), years(4)
    for thinning in (1, 8):
        study = simulated(mesh, edges, 1, Intercept=TRUTH["Intercept"] - np.log(thinning))
        fit = LGCP(formula="height", mesh=mesh).fit(study)
        with few_threads():
            parameters, fields = mcmc.sample(study, mesh, edges, chains=16, length=1500, side=30)
        exact, error = mcmc.with_error(mcmc.summary, parameters)
        ours = fit.parameters.drop(columns="note")
        print(f"\n{len(study.events)} events")
        for title, values in (("Fit", ours), ("MCMC", exact), ("Monte Carlo error", error)):
            print(title, pd.DataFrame(values, ours.index, ours.columns).round(3), sep="\n")
        field, sd = fit._tables()["field"], fields.std(axis=(0, 1)).ravel()
        apart, ratio = (field["mean"] - fields.mean(axis=(0, 1)).ravel()).abs() / sd, field["sd"] / sd
        print(f"Field: means within {apart.max():.3f} sd; sd ratios {ratio.min():.3f} to {ratio.max():.3f}")


if __name__ == "__main__":
    main()
