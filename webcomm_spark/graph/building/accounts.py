"""What became of every row of the input."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.names.urls import MAX_NAME_BYTES, Verdict
from webcomm_spark.graph.schemas import manifest_keys

EXAMPLES = 5
ABSENT_ORIGINAL = "revisit_without_original"
MIN_WEIGHT, MAX_WEIGHT = 1e-30, 1e30
"""The range of a positive weight. The Lanczos method forms the sixth power of their sums, which must fit a double."""
SKIPPED_AS = {
    Verdict.OTHER_SITE: "other_site",
    Verdict.OTHER_SCHEME: "other_scheme",
    Verdict.PLACEHOLDER: "missing_value",
}
REASONS = {
    Verdict.NOT_A_URL: "not a valid http(s) URL",
    Verdict.TOO_LONG: f"a name is longer than {MAX_NAME_BYTES:,} bytes",
    Verdict.MISSING: "a name is missing",
    Verdict.BAD_WEIGHT: "the weight is not a number from 0 up",
    Verdict.EXTREME_WEIGHT: f"the weight is neither 0 nor from {MIN_WEIGHT:g} to {MAX_WEIGHT:g} (scale the weights)",
    Verdict.UNKNOWN_ID: "an id is not among the vertices",
}
_MENDS = {
    "self_link": "Pass --keep-self-links to keep links from a page to itself.",
    "nofollow": "Pass --keep-nofollow to keep links that are marked nofollow.",
    "other_link_type": "Pass --link-types to choose among the values of the Type column.",
    "lost_link": "The export marks these links as lost. Remove that column to count them.",
    "other_record": "In a web archive, links come only from the response records of HTML pages and redirects.",
    ABSENT_ORIGINAL: "Revisit records only refer to earlier captures. Add the archives that hold those.",
    "other_site": "Check the hosts or domains in --within.",
    "other_scheme": "Pass --names opaque if the names are not web addresses.",
}

RejectedRow = tuple[str, str, str]
"""The row, its file and the reason."""


def rejected_table(rows: Sequence[RejectedRow]) -> pa.Table:
    return pa.table(dict(zip(("row", "file", "reason"), map(list, zip(*rows, strict=True)), strict=True)))


def distinct_warnings(warnings: Iterable[str]) -> list[str]:
    """A few of the warnings. Warnings that differ only in their examples, which follow "such as", count as one."""
    by_subject = {warning.partition(" such as ")[0]: warning for warning in sorted(warnings, reverse=True)}
    return sorted(by_subject.values())[:EXAMPLES]


class Sampled(NamedTuple):
    """A name, and the amount of work that it stands for."""

    name: str
    work: float
    is_page: bool
    """False for a name that is only described, and so may be no page of the graph."""


@dataclass
class Tally:
    """What the driver learns of a chunk."""

    skipped: Counter[str]
    warnings: list[str]
    links: int = 0
    listed: int = 0
    described: int = 0
    lost_bytes: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    examples: list[RejectedRow] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)
    integers: int = 0
    non_integers: int = 0
    """With `integers`, this counts the opaque names."""
    least_non_integer: str | None = None
    sample: list[Sampled] = field(default_factory=list)

    def count_rejected(self, rows: Sequence[RejectedRow]) -> None:
        self.rejected.update(reason for _, _, reason in rows)
        self.examples += rows[: EXAMPLES - len(self.examples)]

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"columns": sorted(self.columns)}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Tally":
        typed: dict[str, Any] = {name: Counter(fields[name]) for name in ("skipped", "rejected")}
        typed |= {
            "columns": set(fields["columns"]),
            "sample": [Sampled(*entry) for entry in fields["sample"]],
        }
        return cls(**fields | typed)


def account(facts: Facts, tallies: Sequence[Tally], max_rejected: float) -> None:
    """Record what became of every row, and refuse an input that is mostly wrong or has no link."""
    rows, skipped, rejected = _totals(tallies)
    listed, described = sum(t.listed for t in tallies), sum(t.described for t in tallies)
    columns = {column for tally in tallies for column in tally.columns}
    facts.counts = {"rows": rows, "skipped": skipped.total(), "rejected": rejected.total()}
    facts.details |= {
        "skipped_by_reason": dict(sorted(skipped.items())),
        "rejected_by_reason": dict(sorted(rejected.items())),
        "page_rows": {"listed": listed, "described": described, "unmatched": 0},
    } | manifest_keys({"fetched", *columns})
    for warning in distinct_warnings(warning for tally in tallies for warning in tally.warnings):
        facts.warn(warning)
    if lost_bytes := sum(tally.lost_bytes for tally in tallies):
        facts.details["lost_bytes"] = lost_bytes
        facts.warn(
            f"{lost_bytes:,} bytes of the archives are damaged, and all records in them are lost. The graph's "
            "`rejected` table names the files, and the URLs that could still be made out."
        )
    if absent := skipped[ABSENT_ORIGINAL]:
        facts.warn(
            f"{absent:,} revisit record(s) refer to captures that are not in the input, so they give no links. "
            "Add the archives that hold the originals."
        )
    if missing := skipped["missing_value"]:
        facts.warn(f"{missing:,} row(s) have NA, NULL, NaN or the like in place of a name, and were skipped.")
    words = [tally.least_non_integer for tally in tallies if tally.least_non_integer]
    if words and sum(tally.integers for tally in tallies) >= 9 * sum(tally.non_integers for tally in tallies):
        facts.warn(
            f"Most names are integers, but not {min(words)[:80]!r}. It is a page too, and ids go in text order."
        )
    refuse_if_unusable(tallies, max_rejected)
    if rejected:
        facts.warn(
            f"{_share(rejected.total(), rows)}; the graph's `rejected` table has them all. "
            f"For example, in {_examples(tallies)[0]}."
        )


def refuse_if_unusable(tallies: Sequence[Tally], max_rejected: float) -> None:
    rows, skipped, rejected = _totals(tallies)
    shown = "".join(f"\n  {example}" for example in _examples(tallies))
    if rows == skipped.total() + rejected.total():
        left_out = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in skipped.items())
        raise InputError(
            f"The input has no link: of {rows:,} row(s), {rejected.total():,} rejected and "
            f"{skipped.total():,} skipped{f' ({left_out})' if left_out else ''}.{shown}"
            + "".join(f"\n{mend}" for reason, mend in _MENDS.items() if skipped[reason])
        )
    if rejected.total() > max_rejected * rows:
        raise InputError(
            f"{_share(rejected.total(), rows)}, more than --max-rejected {max_rejected:g} allows. "
            f"For example:{shown}\nMend these rows, or raise --max-rejected to go on without them."
            + "".join(f"\n{text}" for text in distinct_warnings(text for t in tallies for text in t.warnings))
        )


def _totals(tallies: Sequence[Tally]) -> tuple[int, Counter[str], Counter[str]]:
    """The number of rows, and those that were skipped and rejected by reason."""
    skipped = sum((tally.skipped for tally in tallies), Counter[str]())
    rejected = sum((tally.rejected for tally in tallies), Counter[str]())
    return sum(tally.links for tally in tallies) + skipped.total() + rejected.total(), skipped, rejected


def _share(rejected: int, rows: int) -> str:
    return f"{rejected:,} of {rows:,} rows ({rejected / rows:.1%}) were rejected"


def _examples(tallies: Sequence[Tally]) -> list[str]:
    examples = [example for tally in tallies for example in tally.examples][:EXAMPLES]
    return [f"{file}: {row[:160]!r}: {reason}" for row, file, reason in examples]
