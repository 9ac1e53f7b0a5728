"""Hou and Zhang's two uses of the singular value decomposition: noise pages (2002) and latent linkage (2003)."""

import numpy as np
from scipy import sparse

from webcomm_spark.core.arrays import Flags, Floats
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood

_ROUNDING = 1e-9


def noise_pages(base: Neighbourhood, gap: float) -> Flags:
    """The pages that are tied to the root set less closely than a root page is on average.

    With links taken both ways, S holds those among the roots, and 1 on its diagonal, and A those of the other pages
    with the roots. A page's tie is the length of the projections of its row of Aₖ on the rows of S. Hou and
    Zhang multiply coordinates from two separate SVDs, which would make it depend on their arbitrary signs.
    """
    links = base.matrix()
    either_way = ((links + links.T) > 0).astype(np.float64)
    roots, others = np.flatnonzero(base.is_seed), np.flatnonzero(~base.is_seed)
    among_roots = either_way[roots][:, roots].toarray() + np.eye(len(roots))
    with_roots = either_way[others][:, roots]
    _, directions = _main_part(with_roots, gap, least=1)
    lengths = np.linalg.norm(among_roots, axis=1)
    ties = np.linalg.norm((with_roots @ directions) @ (directions.T @ among_roots / lengths), axis=1)
    is_noise = np.zeros(len(base), bool)
    is_noise[others] = ties < lengths.mean() - _ROUNDING
    return is_noise


def latent_linkage(links: sparse.csr_array, gap: float) -> Floats:
    """For each row, |cos| between its row of UₖΣₖ and 1ᵀVₖΣₖ, which stands for a page linked with every column."""
    # Along a single direction every cosine would be 1.
    values, directions = _main_part(links, gap, least=2)
    rows, seed_row = links @ directions, directions.sum(axis=0) * values
    lengths = np.linalg.norm(rows, axis=1) * np.linalg.norm(seed_row)
    cosines = np.divide(np.abs(rows @ seed_row), lengths, out=np.zeros(len(rows)), where=lengths > _ROUNDING)
    return np.asarray(cosines.round(9))  # so that equal pages tie on every machine


def _main_part(matrix: sparse.csr_array, gap: float, least: int) -> tuple[Floats, Floats]:
    """Σₖ and Vₖ, for the first k from `least` after which the singular values fall by the share `gap`."""
    squares, vectors = np.linalg.eigh((matrix.T @ matrix).toarray())  # there are few columns
    values = np.sqrt(squares[squares > _ROUNDING * squares.max(initial=0)][::-1])
    falls = np.flatnonzero(np.r_[values[1:], 0] <= (1 - gap + _ROUNDING) * values) + 1
    rank = min(falls[falls >= least], default=len(values))
    return values[:rank], vectors[:, ::-1][:, :rank]
