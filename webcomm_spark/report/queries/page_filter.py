"""`--host`, `--unfetched` and `--per-host`: which of a table's rows `show` and `export` give, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option
from webcomm_spark.report.database.sql import identifier, limit, order_by
from webcomm_spark.report.queries.pages import matching
from webcomm_spark.report.stored import StoredResult

OnlyHost = Annotated[str | None, Option("only the pages of this host and its subdomains", metavar="HOST")]
Unfetched = Annotated[bool, Option("only the pages that were not fetched: what to crawl next")]
PerHost = Annotated[int | None, Option("at most so many rows of any one host", at_least=1, below=2**31)]


@dataclass(frozen=True)
class PageFilter:
    host: str | None = None
    unfetched: bool = False
    per_host: int | None = None

    def __bool__(self) -> bool:
        return self != PageFilter()

    def query(
        self,
        result: StoredResult,
        rows: str,
        columns: Sequence[str],
        order: Sequence[str],
        top: int | None = None,
        groups: Sequence[str] = (),
    ) -> str:
        """These columns of the first `top` rows that pass. `rows` is SQL for a table, and `order` leaves no ties.

        With `groups`, both limits hold for each value of those columns, which the rows are ordered by first.
        """
        conditions = [matching("host", self.host, columns)] if self.host else []
        if self.unfetched:
            conditions.append(f"id IN ({_unfetched_ids(result)})")
        if conditions:
            rows = f"(SELECT * FROM {rows} WHERE {' AND '.join(conditions)})"
        if self.unfetched and len(order) > 1:
            # One script, such as a forum's, may make thousands of URLs with equal scores. Scripts take turns.
            script = "split_part(name, '?', 1)"
            rows = _numbered(rows, "script_turn", [script, *groups, *map(_column_of, order[:-1])], order)
            order = [*order[:-1], "script_turn", order[-1]]
        if self.per_host:
            rows = _numbered(rows, "host_place", ["coalesce(host, name)", *groups], order, self.per_host)
        if top and groups:
            rows = _numbered(rows, "group_place", groups, order, top)
        selected = ", ".join(map(identifier, columns))
        return f"SELECT {selected} FROM {rows} {order_by([*groups, *order])} {'' if groups else limit(top)}"

    def require_columns(self, columns: Sequence[str], table: object) -> None:
        needs = (
            ("--host", self.host, {"host"}),
            ("--per-host", self.per_host, {"host", "name"}),
            ("--unfetched", self.unfetched, {"id", "name"}),
        )
        for flag, value, needed in needs:
            if value and not needed <= set(columns):
                raise InputError(
                    f"{flag} chooses among pages, and the rows of {table} are not pages. Leave it out."
                )


def _unfetched_ids(result: StoredResult) -> str:
    if (graph := result.graph) is None:
        raise InputError(f"--unfetched cannot be applied to {result.path}: {result.lost_graph}")
    return f"SELECT id FROM {graph.table('pages')} WHERE NOT ({graph.fetched_condition})"


def _column_of(key: str) -> str:
    return identifier(key.removeprefix("-"))


def _numbered(
    rows: str, name: str, groups: Sequence[str], order: Sequence[str], most: int | None = None
) -> str:
    """The rows with their place in their group as this column, and only the first `most` of each."""
    place = f"row_number() OVER (PARTITION BY {', '.join(groups)} {order_by(order)})"
    numbered = f"(SELECT *, {place} AS {name} FROM {rows})"
    return f"(SELECT * FROM {numbered} WHERE {name} <= {most})" if most else numbered
