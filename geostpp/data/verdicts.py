"""The verdict of one check of a fit, from its p-value."""

from typing import NamedTuple

import numpy as np

FAILS, DOUBTFUL = 0.01, 0.05


class Verdict(NamedTuple):
    """One row of the ``checks`` view."""

    subject: str
    verdict: str
    p_value: float
    finding: str
    advice: str | None = None


def judge(subject: str, p_value: float, good: str, bad: str, advice: str) -> Verdict:
    if np.isnan(p_value):
        return skipped(subject, "there are too few events, or too few values, to compare")
    if p_value > DOUBTFUL:
        return Verdict(subject, "passes", p_value, good)
    return Verdict(subject, "fails" if p_value <= FAILS + 1e-12 else "doubtful", p_value, bad, advice)


def skipped(subject: str, reason: str) -> Verdict:
    return Verdict(subject, "skipped", np.nan, f"{reason[:1].upper()}{reason[1:]}.")
