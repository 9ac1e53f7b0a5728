"""What became of every row of the input."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from webcomm_spark.graph import content
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts

EXAMPLES = 5
ABSENT_ORIGINAL = "revisit_without_original"
_MENDS = {
    "self_link": "Pass --keep-self-links to keep links from a page to itself.",
    "nofollow": "Pass --keep-nofollow to keep links that are marked nofollow.",
    "other_link_type": "Pass --link-types to choose among the values of the Type column.",
    "other_record": "In a web archive, links come only from the response records of HTML pages and redirects.",
    ABSENT_ORIGINAL: "Revisit records only refer to earlier captures. Add the archives that hold those.",
    "other_scheme": "Pass --names opaque if the names are not web addresses.",
}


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
    rejected: Counter[str] = field(default_factory=Counter)
    examples: list[tuple[str, str, str]] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)
    integers: int = 0
    words: int = 0
    """The opaque names that are no integers."""
    least_word: str | None = None
    sample: list[Sampled] = field(default_factory=list)


def account(facts: Facts, tallies: Sequence[Tally], max_rejected: float) -> None:
    """Record what became of every row, and refuse an input that is mostly wrong or has no link."""
    skipped = sum((tally.skipped for tally in tallies), Counter[str]())
    rejected = sum((tally.rejected for tally in tallies), Counter[str]())
    links = sum(tally.links for tally in tallies)
    rows = links + skipped.total() + rejected.total()
    listed, described = sum(t.listed for t in tallies), sum(t.described for t in tallies)
    columns = {column for tally in tallies for column in tally.columns}
    facts.counts = {"rows": rows, "skipped": skipped.total(), "rejected": rejected.total()}
    facts.details |= {
        "skipped_by_reason": dict(sorted(skipped.items())),
        "rejected_by_reason": dict(sorted(rejected.items())),
        "page_rows": {"listed": listed, "described": described, "unmatched": 0},
        "page_content": [column for column in content.OF_PAGES if column in columns],
        "link_content": [column for column in content.OF_LINKS if column in columns],
    }
    for warning in sorted({warning for tally in tallies for warning in tally.warnings})[:EXAMPLES]:
        facts.warn(warning)
    if absent := skipped[ABSENT_ORIGINAL]:
        facts.warn(
            f"{absent:,} revisit record(s) refer to captures that are not in the input, so they give no links. "
            "Add the archives that hold the originals."
        )
    words = [tally.least_word for tally in tallies if tally.least_word]
    if words and sum(tally.integers for tally in tallies) >= 9 * sum(tally.words for tally in tallies):
        facts.warn(
            f"Most names are integers, but not {min(words)[:80]!r}. It is a page too, and ids go in text order."
        )

    examples = [
        f"{file}: {row[:160]!r}: {reason}" for tally in tallies for row, file, reason in tally.examples
    ][:EXAMPLES]
    shown = "".join(f"\n  {example}" for example in examples)
    if not links:
        left_out = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in skipped.items())
        raise InputError(
            f"The input has no link: of {rows:,} row(s), {rejected.total():,} rejected and "
            f"{skipped.total():,} skipped{f' ({left_out})' if left_out else ''}.{shown}"
            + "".join(f"\n{mend}" for reason, mend in _MENDS.items() if skipped[reason])
        )
    share = f"{rejected.total():,} of {rows:,} rows ({rejected.total() / rows:.1%}) were rejected"
    if rejected.total() > max_rejected * rows:
        raise InputError(
            f"{share}, more than --max-rejected {max_rejected:g} allows. For example:{shown}\n"
            "Mend these rows, or raise --max-rejected to go on without them."
        )
    if rejected:
        facts.warn(f"{share}; the graph's `rejected` table has them all. For example, in {examples[0]}.")
