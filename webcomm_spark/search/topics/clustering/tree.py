"""The tree of clusters that both methods build. Roots are numbered from 0 by their rank in the search."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from webcomm_spark.core.arrays import Ints


@dataclass
class Cluster:
    roots: Ints
    """All roots in the cluster, in ascending order."""
    children: list["Cluster"] = field(default_factory=list)
    is_settled: bool = True
    """False if roots were still moving among its children when the passes ran out."""

    def descendants(self) -> Iterator[tuple[str, "Cluster"]]:
        """The clusters below, each with its path, such as `0.2`.

        Siblings are numbered by size, then by their best root.
        """
        pending = [("", self)]
        while pending:
            prefix, parent = pending.pop()
            ordered = sorted(parent.children, key=lambda child: (-len(child.roots), child.roots.tolist()))
            for number, child in enumerate(ordered):
                yield f"{prefix}{number}", child
                pending.append((f"{prefix}{number}.", child))
