"""SALSA (Lempel and Moran, 2001): where a walk rests that goes back along a link and then forward along one.

In closed form, a page's authority is its share of the links into its component of the hub-authority graph,
times that component's share of all pages with in-links. Hubs are the mirror image. It is exact.
"""

import numpy as np

from webcomm_spark.core.arrays import Ints, Vectors
from webcomm_spark.engine.ghosts import sparse_names
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import Columns, FinalSuperstep, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.rank.hits.degrees import Degrees
from webcomm_spark.rank.hits.hits_solver import COLUMNS
from webcomm_spark.structure.labels import (
    ANSWERS,
    COMPONENTS,
    answer,
    answers,
    find_labels,
    labels_of,
    send_by_label,
    summed,
)

_COMPONENT_DEGREES = State[Vectors]("degrees")
_ANSWER_PLACES = State[Ints]("places")


class Salsa(Degrees):
    """A walk back and forth along links, which a tight group cannot dominate."""

    @property
    def footprint(self) -> Footprint:
        return Footprint(per_page=24, per_ghost=8, per_link=3)

    def scores(self) -> Supersteps[FinalSuperstep]:
        yield from super().scores()
        yield from find_labels(bipartite=True)
        yield Superstep(_send_degrees, [*COLUMNS, *COMPONENTS])
        yield Superstep(
            lambda context: answer(context, _COMPONENT_DEGREES, summed(context, _COMPONENT_DEGREES)),
            sparse_names(_COMPONENT_DEGREES),
        )
        return FinalSuperstep(_columns, [*COLUMNS, _ANSWER_PLACES, ANSWERS])


def _send_degrees(context: ShardContext) -> None:
    """Add up for each component its authorities, its hubs, and the weight of its links."""
    in_degrees, out_degrees = map(context.read, COLUMNS)
    none = np.zeros(len(in_degrees))
    rows = np.r_[np.c_[in_degrees > 0, none, in_degrees], np.c_[none, out_degrees > 0, none]]
    labels = np.r_[labels_of(context), labels_of(context, as_sources=True)]
    context.write(_ANSWER_PLACES, send_by_label(context, _COMPONENT_DEGREES, labels, rows, np.add))


def _columns(context: ShardContext) -> Columns:
    columns: Columns = {}
    for side, (name, places) in enumerate(
        zip(COLUMNS, np.split(context.read(_ANSWER_PLACES), 2), strict=True)
    ):
        degrees, sums = context.read(name), answers(context)[places]
        columns[name] = np.divide(
            degrees * sums[:, side], sums[:, 2], out=np.zeros_like(degrees), where=degrees > 0
        )
    return columns
