"""From the rows of a list to names as a graph would spell them. Nothing here needs Spark."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Flags
from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.site_names import site_host
from webcomm_spark.graph.names.spelling import spell
from webcomm_spark.graph.names.subsites import SiteDepths
from webcomm_spark.graph.names.urls import TEXT, Level
from webcomm_spark.graph.rows.cells import numbers
from webcomm_spark.graph.rows.column_roles import Scheme
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.tables.list_lines import WHOLE_LINES

SCHEMA = (
    "name string, site string, label string, weight double, file string, reading long, problem string, "
    "matches_any_scheme boolean, is_splittable_line boolean, may_be_header_or_comment boolean"
)
"""A name that `matches_any_scheme` also stands for its page with or without `www.`. A splittable line is a whole
line that another reading splits. A header or a comment is no entry, unless it names a page."""

_NAMES = ("name", "url", "page", "address", "uri", "seed", "article", "host", "domain", "node", "id")
_WEIGHTS = ("weight", "relevance", "score", "probability", "trust", "teleport", "value", "count")
_SHOWN_CHARACTERS = 200


def scheme_of(label: Sequence[str] = (), weighted: bool = False, needs_label: bool = False) -> Scheme:
    """`label` has the usual names of a column that groups the rows, such as `topic`, in lower case."""
    usual: dict[str, Sequence[str]] = {"page": _NAMES}
    usual |= ({"weight": _WEIGHTS} if weighted else {}) | ({"label": label} if label else {})
    further = " and ".join(f"`{names[0]}`" for role, names in usual.items() if role != "page")
    mend = f"Give it a header with `name`{f', and {further} if it has them' if further else ''}."
    return Scheme(usual, tuple(usual), required=1 + needs_label, mend=mend, fewest=1)


def require_readable(rows: Rows, flag: str) -> None:
    for row, reason in rows.unreadable:
        raise InputError(
            f"{flag} {rows.file} has the row {row[:_SHOWN_CHARACTERS]!r}, and {reason}. Mend or remove it."
        )


@dataclass(frozen=True)
class ListNaming:
    """How a graph names its pages."""

    as_urls: bool
    level: Level = "page"
    depths: SiteDepths = ()
    with_sites: bool = False
    """Whether a name with no slash stands for a whole `site`."""

    def spelled(self, rows: Rows) -> pa.Table:
        """The rows in the columns of `SCHEMA`. Where there are no weights, each is 1."""
        count, raw_names = len(rows), rows.columns["page"].cast(TEXT).fill_null("")
        cells = {
            "label": pa.nulls(count, pa.string()),
            "problem": pa.nulls(count, pa.string()),
            "reading": pa.repeat(WHOLE_LINES, count),
            "splits": pa.repeat(False, count),
        } | rows.columns
        spelling = spell(raw_names, self.as_urls, self.level, depths=self.depths)
        is_splittable_line = np.asarray(cells["splits"])
        is_unusable = spelling.verdicts > 0
        if (
            self.as_urls
        ):  # spelling drops a tab, a fragment and perhaps the path, and with them the other fields
            is_unusable |= is_splittable_line & (_matches(raw_names, "\t|#.*[ ,;|]") | (self.level != "page"))
        is_bare = ~_matches(raw_names, "/") & self.as_urls & self.with_sites
        sites = (
            [
                site_host(name) if bare else None
                for name, bare in zip(raw_names.to_pylist(), is_bare, strict=True)
            ]
            if is_bare.any()
            else [None] * count
        )
        weights = numbers(cells["weight"]) if "weight" in cells else np.ones(count)
        return pa.table(
            {
                "name": pc.if_else(is_unusable, raw_names, spelling.names).cast(pa.string()),
                "site": pa.array(sites, pa.string()),
                "label": cells["label"].cast(pa.string()),
                "weight": weights,
                "file": pa.repeat(rows.file, count),
                "reading": cells["reading"],
                "problem": _problems(rows, cells["problem"], np.isfinite(weights) & (weights >= 0)),
                "matches_any_scheme": self.as_urls
                & (~_matches(raw_names, "^[a-z]+://") | (self.level != "page")),
                "is_splittable_line": is_splittable_line,
                "may_be_header_or_comment": _matches(raw_names, rf"^([#%]|({'|'.join(_NAMES)})s?:?$)")
                & ("reading" in rows.columns),
            }
        )


def _problems(rows: Rows, known: pa.Array, has_valid_weight: Flags) -> pa.Array:
    problems = pc.coalesce(known, pc.if_else(has_valid_weight, None, "its weight is not a number from 0 up"))
    is_bad = problems.is_valid()
    lines = rows.as_read(np.flatnonzero(is_bad)) if is_bad.true_count else []
    described = [
        f"has the row {line[:_SHOWN_CHARACTERS]!r}, and {problem}"
        for line, problem in zip(lines, problems.drop_null().to_pylist(), strict=True)
    ]
    return pc.replace_with_mask(problems, is_bad, pa.array(described, pa.string()))


def _matches(names: pa.Array, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(names, pattern, ignore_case=True))
