"""The size of likelihood-ratio tests between smooth models, and the coverage of pointwise intervals.

Run: python -m studies.marks_tests [REPLICATES]
"""

import sys

import numpy as np

from geostpp.design import splines
from geostpp.models.marks.distributions import LogNormal, VonMises
from geostpp.numerics import gam
from geostpp.numerics.gam import Term

EVENTS = 1000


def smooth_term(name: str, *margins: tuple[np.ndarray, int]) -> Term:
    basis = splines.smooth(*((splines.thin_plate(values, size), values) for values, size in margins))
    return Term(name, basis.columns(*(values for values, _ in margins)), basis.penalties)


def main(replicates: int) -> None:
    rng = np.random.default_rng(0)
    xy, t = rng.uniform(size=(EVENTS, 2)), rng.uniform(size=EVENTS)
    one, line = Term("1", np.ones(EVENTS)), Term("z", rng.normal(size=EVENTS))
    space, time = smooth_term("space", (xy, 15)), smooth_term("time", (t, 5))
    both = smooth_term("both", (xy, 15), (t, 5))
    wave = 0.5 * np.sin(4 * xy[:, 0]) * np.cos(3 * xy[:, 1])
    cases = {
        "a linear term": (wave, ([one, space], [one]), ([one, space, line], [one])),
        "a smooth of space": (0 * t, ([one], [one]), ([one, space], [one])),
        "a smooth of time, beside space": (wave, ([one, space], [one]), ([one, space, time], [one])),
        "a smooth in the scale": (wave, ([one, space], [one]), ([one, space], [one, space])),
        "a tensor product": (0 * t, ([one], [one]), ([one, both], [one])),
        "an interaction": (wave + 0.4 * np.sin(5 * t), ([one, space, time], [one]), ([one, both], [one])),
    }
    print(
        "| Family | Added | Rejected at 5% | At 1% | Coverage of 95% | Not converged |\n" + "|---" * 6 + "|"
    )
    for family, unit, scale in ((LogNormal(), 1, -0.5), (VonMises(), 57.3, 1.2)):
        for name, (location, smaller, larger) in cases.items():
            eta = np.array([unit * location, np.full(EVENTS, scale)])
            design = np.column_stack([term.columns for term in larger[0]])
            p, covered, failed = [], [], 0
            for _ in range(replicates):
                y = family.draw(eta, rng)
                null, full = (gam.fit(family, y, *terms) for terms in (smaller, larger))
                p.append(gam.likelihood_ratio(null, full)[2])
                error = (design @ full.coefficients[0] - eta[0] + 180) % 360 - 180
                covered.append(error**2 < 1.96**2 * (design @ full.covariances[0] * design).sum(axis=1))
                failed += not (null.converged and full.converged)
            shares = np.mean(np.less(p, 0.05)), np.mean(np.less(p, 0.01)), np.mean(covered)
            cells = type(family).__name__, name, *(f"{share:.1%}" for share in shares), str(failed)
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
