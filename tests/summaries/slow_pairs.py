"""Awkward windows, and edge weights by brute force."""

import numpy as np
import shapely

from geostpp.data.window import Window


def star(rng, centre, radius, corners):
    angles = (np.arange(corners) + rng.uniform(0, 0.8, corners)) * 2 * np.pi / corners
    lengths = radius * rng.uniform(0.55, 1, corners)
    return shapely.Polygon(centre + lengths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


def archipelago(rng, corners=40):
    """A mainland with a lake that holds an island, and another island offshore."""
    at = np.array([500.0, 4400.0])
    land = star(rng, at, 10, corners).difference(star(rng, at, 3.5, 6))
    return Window(shapely.union_all([land, star(rng, at, 1, 4), star(rng, at + np.array([13, 2]), 3, 5)]))


def scatter(rng, window, count):
    xy = np.empty((0, 2))
    while len(xy) < count:
        more = rng.uniform(window.bounds[:2], window.bounds[2:], (3 * count, 2))
        xy = np.vstack([xy, more[window.contains(more)]])
    return xy[:count]


def ripley(window, centre, radii):
    """Cut each circle wherever it meets the line of any edge, and test the middle of each arc."""
    rings = [shapely.get_coordinates(each) for each in shapely.get_parts(window.geometry.boundary)]
    a, b = np.vstack([ring[:-1] for ring in rings]) - centre, np.vstack([ring[1:] for ring in rings]) - centre
    normal = np.arctan2(*(b - a).T[::-1]) + np.pi / 2
    height = a[:, 0] * np.cos(normal) + a[:, 1] * np.sin(normal)
    radii = np.asarray(radii, float)[:, None]
    half = np.arccos(np.clip(height / radii, -1, 1))
    cuts = np.sort(np.hstack([normal - half, normal + half]) % (2 * np.pi))
    arcs = np.diff(cuts, append=cuts[:, :1] + 2 * np.pi)
    middle = cuts + arcs / 2
    x, y = centre[0] + radii * np.cos(middle), centre[1] + radii * np.sin(middle)
    share = (arcs * shapely.contains_xy(window.geometry, x, y)).sum(axis=1) / (2 * np.pi)
    return 1 / np.maximum(share, 0.01)


def overlaps(window, shifts):
    moved = [shapely.transform(window.geometry, lambda xy, by=shift: xy + by) for shift in shifts]
    return shapely.area(shapely.intersection(window.geometry, moved))
