"""An areal fit's rows of its own views."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from geostpp.data.area_study import AreaStudy
from geostpp.models.areal import posterior
from geostpp.models.areal.priors import Priors
from geostpp.numerics.chains import have_mixed

if TYPE_CHECKING:
    from geostpp.models.areal.fit import ArealFit

_BINS = 30


def by_area(
    study: AreaStudy, key: str, names: Sequence[str], columns: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Stack columns (areas, names) into one row for each name and area."""
    return pd.DataFrame(
        {
            key: np.repeat(np.array(names, dtype=object), len(study)),
            "area_id": np.tile(study.ids, len(names)),
            "geom": np.tile(study.geometries, len(names)),
            **{name: values.T.ravel() for name, values in columns.items()},
        }
    )


def fit_tables(fit: "ArealFit") -> dict[str, pd.DataFrame]:
    named, setting, diverging = fit._named, fit._setting, fit._sampler["diverging"]
    given = {"observed": setting.counts, "expected": setting.expected}
    risk = by_area(fit.study, "outcome", fit.model.counts, given | fit._risk)
    mixing, (chain, draw) = pd.DataFrame(fit._mixing), np.indices(diverging.shape).reshape(2, -1) + 1
    found = {
        "relative_risk": risk.astype({"observed": "Int64"}),
        "area_fields": by_area(
            fit.study, "field", list(posterior.effects(fit.model._structure, fit._kept)), fit._effects
        ),
        "convergence": mixing.assign(
            mixed=list(map(have_mixed, mixing["r_hat"], mixing["effective_size"])),
            divergences=int(diverging.sum()),
        ),
        "posterior_draws": pd.DataFrame(
            {
                "parameter": np.repeat(np.array(list(named), dtype=object), len(draw)),
                "chain": np.tile(chain, len(named)),
                "draw": np.tile(draw, len(named)),
                "value": np.ravel(list(named.values())),
                "diverged": np.tile(diverging.ravel().astype(bool), len(named)),
            }
        ),
    }
    names = [f"loading[{name}]" for name in fit.model._structure.loadings]
    if histograms := [_histogram(name, named[name].ravel(), fit.model._priors) for name in names]:
        found["loading_densities"] = pd.concat(histograms, ignore_index=True)
    return found


def loading_prior(priors: Priors) -> Any:
    """Return the prior of a loading as a SciPy distribution."""
    return {
        "lognormal": stats.lognorm(1, scale=priors.loading_scale),
        "halfnormal": stats.halfnorm(scale=priors.loading_scale),
        "gamma": stats.gamma(priors.loading_shape, scale=priors.loading_scale),
    }[priors.loading]


def _histogram(name: str, draws: np.ndarray, priors: Priors) -> pd.DataFrame:
    """Both densities are means over the bins, so that they can be compared bin by bin."""
    prior = loading_prior(priors)
    edges = np.linspace(0, max(np.quantile(draws, 0.99), prior.ppf(0.75)), _BINS + 1)
    return pd.DataFrame(
        {
            "parameter": name,
            "low": edges[:-1],
            "high": edges[1:],
            "prior": np.diff(prior.cdf(edges)) / edges[1],
            "posterior": np.histogram(draws, edges)[0] / (len(draws) * edges[1]),
        }
    )
