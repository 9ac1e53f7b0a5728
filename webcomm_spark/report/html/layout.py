"""Places for the discs of the map: none overlap, and linked ones are near."""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from webcomm_spark.core.arrays import Floats

WIDTH, HEIGHT = 100, 84
_MIN_RADIUS, _GAP = 0.035, 0.025  # where the areas of all discs add up to π
_STEPS, _SETTLING_STEPS = 240, 400


class Disc(NamedTuple):
    x: float
    y: float
    radius: float


def place_discs(areas: Sequence[float], links: Sequence[Sequence[int]]) -> list[Disc]:
    """A link is the indices of two discs, and its weight. The discs fill WIDTH × HEIGHT.

    A force-directed layout of points is the start. The points then grow to discs, which push each other apart
    while their links and the middle of the map pull them together.
    """
    radii = np.maximum(np.sqrt(np.array(areas) / (sum(areas) or 1)), _MIN_RADIUS)
    weights = np.zeros((len(radii), len(radii)))
    for source, target, weight in links:
        weights[source, target] = weights[target, source] = weight
    # Weights are normalised by the degrees at both ends. Otherwise the large discs would attract all others.
    degrees = np.sqrt(np.maximum(weights.sum(axis=1), 1))
    pulls = weights / np.outer(degrees, degrees)
    places = _start(pulls)
    # Discs with no link come in slowly, so that they stay at the edge.
    gravity = np.outer(np.where(weights.any(axis=1), 0.03, 0.006), (1, (WIDTH / HEIGHT) ** 2))
    for step in range(1, _STEPS + 1):
        grown, cooling = radii * min(2 * step / _STEPS, 1), 1 - step / _STEPS
        places -= cooling * gravity * places
        directions, gaps = _between(places, grown)
        places += 0.25 * cooling * np.einsum("ij,ijk->ik", pulls * np.maximum(gaps, 0), directions)
        places = _pushed_apart(places, grown)
    for _ in range(_SETTLING_STEPS):
        if _between(places, radii)[1].min() > -_GAP / 4:
            break
        places = _pushed_apart(places, radii)
    low, high = (places - radii[:, None]).min(axis=0), (places + radii[:, None]).max(axis=0)
    scale = 0.98 * min((WIDTH, HEIGHT) / (high - low))
    places = (places - (low + high) / 2) * scale + (WIDTH / 2, HEIGHT / 2)
    return [Disc(*row) for row in np.c_[places, radii * scale].round(2).tolist()]


def _start(pulls: Floats) -> Floats:
    """Discs with no link begin on a ring around the others."""
    angles = np.arange(len(pulls)) * np.pi * (3 - np.sqrt(5))
    places = 2 * np.c_[np.cos(angles), np.sin(angles)]
    network = nx.from_numpy_array(pulls)
    largest = network.subgraph(max(nx.connected_components(network), key=len))
    for disc, place in nx.spring_layout(largest, iterations=200, seed=0).items():
        places[disc] = place + 1e-3 * places[disc]
    return np.asarray(places)


def _between(places: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """The direction from each disc to each other, and the free space between them."""
    offsets = places[None] - places[:, None]
    distances = np.maximum(np.hypot(offsets[..., 0], offsets[..., 1]), 1e-9)
    gaps = distances - radii[None] - radii[:, None] - _GAP
    np.fill_diagonal(gaps, 0)
    return offsets / distances[..., None], gaps


def _pushed_apart(places: Floats, radii: Floats) -> Floats:
    """Of two discs that overlap, the smaller gives way more."""
    directions, gaps = _between(places, radii)
    shares = radii[None] / (radii[None] + radii[:, None])
    return np.asarray(places + 0.8 * np.einsum("ij,ijk->ik", np.minimum(gaps, 0) * shares, directions))
