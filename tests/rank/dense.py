"""The variants of HITS and the surfers, straight from their definitions on dense matrices."""

import numpy as np


def rows_scaled(links):
    sums = links.sum(axis=1, keepdims=True)
    return np.divide(links, sums, out=np.zeros_like(links), where=sums > 0)


def _limit(step, x):
    for _ in range(60):  # 2⁶⁰ steps, by squaring
        step = step @ step
        step /= step.max()
        if np.abs((new := step @ x / (step @ x).sum()) - x).sum() < 1e-14:
            break
        x = new
    return new


def _alternating(forward, back):
    """From uniform hubs: authority = forwardᵀ·hub, hub = back·authority."""
    hub = _limit(back @ forward.T, np.ones(len(forward)))
    return forward.T @ hub, hub


def standard(links, hosts):
    return _alternating(links, links)


def salsa(links, hosts):
    forward, back = rows_scaled(links), rows_scaled(links.T)
    authority = _limit((back @ forward).T, (links.sum(axis=0) > 0) * 1.0)
    return authority, _limit((forward @ back).T, (links.sum(axis=1) > 0) * 1.0)


def randomized(links, hosts, follow=0.85):
    forward, back = rows_scaled(links).T, rows_scaled(links.T).T
    hub = np.ones(len(links))
    for _ in range(200):
        authority = 1 - follow + follow * forward @ hub
        hub = 1 - follow + follow * back @ authority
    return authority, hub


def subspace(links, hosts, vectors=20):
    left, singular, right = np.linalg.svd(links)
    return right[:vectors].T ** 2 @ singular[:vectors] ** 4, left[:, :vectors] ** 2 @ singular[:vectors] ** 4


def host_weighted(links, hosts):
    same, linked = (hosts[:, None] == hosts) * 1.0, (links > 0) * 1.0
    return _alternating(links / np.maximum(same @ linked, 1), links / np.maximum(linked @ same, 1))


def multilink(links, hosts):
    degrees = (links > 0).sum(axis=1, keepdims=True)
    chances = rows_scaled(links) * degrees / (degrees + 1)
    paths = np.maximum(chances @ np.linalg.inv(np.eye(len(links)) - chances), 0)
    return _alternating(paths, paths)


def degrees(links, hosts):
    return links.sum(axis=0), links.sum(axis=1)


def undirected_degrees(links, hosts):
    return degrees(np.maximum(links, links.T), hosts)


def scores(variant, links, hosts):
    return [side / side.sum() for side in globals()[variant.replace("-", "_")](links, hosts)]


def surfer(links, damping=0.85, teleport=None, relevance=None, back=0.0, stay=0.0):
    """The stationary vector of the whole chain, in which every move that a page lacks is a jump."""
    pages = len(links)
    steering = np.ones(pages) if relevance is None else relevance
    jumps = steering if teleport is None else teleport
    moves = (
        damping * rows_scaled(links * steering)
        + back * rows_scaled(links.T * steering)
        + stay * np.eye(pages)
    )
    chain = moves + np.outer(1 - moves.sum(axis=1), jumps / jumps.sum())
    return np.linalg.solve(np.eye(pages) - chain.T + 1, np.ones(pages))


def votes(links, initial, damping=0.85):
    """Lifantsev's count: votes are assigned or entrusted until none is left."""
    shares, assigned = rows_scaled(links).T, np.zeros(len(links))
    for _ in range(300):
        assigned, initial = assigned + (1 - damping) * shares @ initial, damping * shares @ initial
    return assigned / assigned.sum()
