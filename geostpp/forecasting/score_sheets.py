"""A fit's forecast of some periods, set against the events that came, place by place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.data.areas import Areas
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.forecasting.counts import chance_of_any, summarise_counts
from geostpp.forecasting.outlook import Outlook
from geostpp.forecasting.score_rules import count_scores
from geostpp.geometry.grid import round_size, square_cells
from geostpp.geometry.quadrature import CellQuadrature, cell_quadrature
from geostpp.models.contract import HasIntensity
from geostpp.numerics.replicates import stream
from geostpp.units import Distance, kilometres


def block_size(window: Window, cell: float, blocks: Distance | None) -> float:
    """Return the side of the blocks as a whole number of cells; by default, to give about 30 of them."""
    size = round_size(math.sqrt(window.area / 30)) if blocks is None else kilometres(blocks, "blocks")
    return cell * max(round(size / cell), 1)


class Board:
    """The places on which forecasts are scored: cells, square blocks of them, areas and the whole window."""

    def __init__(self, window: Window, cell: float, blocks: float, areas: Areas | None) -> None:
        self.window, self.areas, self.cells = window, areas, square_cells(window, cell)
        centres = (self.cells.boxes[:, :2] + self.cells.boxes[:, 2:]) / 2
        squares = np.floor(centres / blocks).astype(np.int64)
        self.squares, block = np.unique(squares, axis=0, return_inverse=True)
        self.block = block.ravel()
        """The number of each cell's block."""

    def nodes(self, fit: HasIntensity) -> CellQuadrature:
        return cell_quadrature(self.window, self.cells, fit.grid_lines(), self.areas)

    def shares(self, fit: HasIntensity) -> np.ndarray:
        """Return the cells' expected counts over a fit's own study, which is all of a map that is fixed."""
        nodes = cell_quadrature(self.window, self.cells, fit.grid_lines())
        return np.bincount(
            nodes.cell, fit.integrated_intensity(nodes.xy, fit.study.period) * nodes.area, len(self.cells)
        )

    def count(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the events in each cell, and in the window, each area and each block."""
        cell = self.cells.assign(xy)
        outlines = () if self.areas is None else self.areas.geometries
        tree = shapely.STRtree(shapely.points(xy))
        regions = [len(xy), *(len(tree.query(outline, "intersects")) for outline in outlines)]
        blocks = np.bincount(self.block[cell], minlength=len(self.squares))
        return np.bincount(cell, minlength=len(self.cells)), np.concatenate([regions, blocks])

    def labels(self) -> dict[str, list]:
        ids = [] if self.areas is None else list(self.areas.ids)
        return {
            "place": ["total"] + ["area"] * len(ids) + ["block"] * len(self.squares),
            "area_id": [None, *ids, *(f"{x},{y}" for x, y in self.squares.tolist())],
        }


@dataclass(frozen=True, eq=False)
class Sheet:
    """One forecast of one period: arrays over the board's cells, and ``counts`` for its larger places."""

    board: Board
    period: Period
    observed: np.ndarray
    expected: np.ndarray
    p_any: np.ndarray
    log_score: np.ndarray
    crps: np.ndarray
    pit: np.ndarray
    counts: pd.DataFrame


def confront(
    fits: Sequence[HasIntensity],
    board: Board,
    edges: np.ndarray,
    events: Events,
    *,
    level: float,
    draws: int,
    seeds: tuple[int, int],
    periods: int | None = None,
    gaps: Sequence[tuple[float, float]] = (),
) -> list[Sheet]:
    """Score the first periods of an equal mixture of fits. The seeds are those of the draws and the PIT."""
    nodes, cells = board.nodes(fits[0]), len(board.cells)
    wide = nodes.regions.shape[0]
    limits.require_memory(
        32.0 * draws * (wide + len(board.squares)), "scoring", "use larger blocks, or fewer areas or draws"
    )
    outlook = Outlook(fits, nodes, edges, draws, seeds[0], gaps=gaps)
    sheets = []
    for index, ends in enumerate(list(pairwise(edges.tolist()))[:periods]):
        period, rng = Period(*ends).without(gaps), stream(seeds[1], 0, index)
        observed, totals = board.count(events.xy[period.contains(events.t)])
        expected = np.bincount(nodes.cell, outlook.density[index] * nodes.area, cells)
        means = np.zeros((len(totals), outlook.draws))
        uniform, p_any, scores = rng.random(cells), np.zeros(cells), np.zeros((3, cells))
        for run, part in outlook.sweep(index, means[:wide]):
            p_any[run] = np.minimum(chance_of_any(part), -np.expm1(-expected[run]))
            scores[:, run] = count_scores(part, observed[run], uniform[run])
            for block in np.unique(board.block[run]):
                means[wide + block] += part[board.block[run] == block].sum(axis=0, dtype=float)
        log_score, crps, pit = count_scores(means, totals, rng.random(len(totals)))
        interval = summarise_counts(means, level)
        counts = {
            **board.labels(),
            "observed": totals,
            "expected": np.append(nodes.regions @ outlook.density[index], np.bincount(board.block, expected)),
            **{"lower": interval["lower"], "upper": interval["upper"]},
            **{"pit": pit, "log_score": log_score, "crps": crps},
        }
        table = pd.DataFrame(counts)
        sheets.append(Sheet(board, period, observed, expected, p_any, scores[0], scores[1], scores[2], table))
    return sheets
