"""Compare the nested Laplace posterior with a long exact run: python -m studies.lgcp_mcmc."""

import numpy as np
import pandas as pd

from geostpp.models.lgcp.model import LGCP
from geostpp.numerics.threads import few_threads
from tests.models import lgcp_mcmc as mcmc
from tests.models.lgcp_records import SQUARE, TRUTH, lattice, simulated, years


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
        truth = (fields + parameters[:, :, 0, None, None]).reshape(-1, len(edges) - 1, len(mesh))
        drawn, coefficients = fit._posterior.draw(np.arange(4), 20_000, np.random.default_rng(0))
        drawn, sd = drawn + fit.trend.unscale[0] @ coefficients, truth.std(axis=0)
        inside = SQUARE.contains(mesh.vertices)
        apart = (np.abs(drawn.mean(axis=2) - truth.mean(axis=0)) / sd)[:, inside]
        ratio = (drawn.std(axis=2) / sd)[:, inside]
        print(f"Intercept + field in the window: means within {apart.max():.2f} sd")
        print(f"and sds {ratio.min():.2f} to {ratio.max():.2f} times the exact ones")


if __name__ == "__main__":
    main()
