"""Numbers, reasons and open-web names in the words that the report and the terminal share."""

import re
from collections.abc import Mapping
from typing import Any

from webcomm_spark.core.control_characters import escape_control_characters

_LONGEST_LINK = 1000
_LINK = re.compile(r"https?://[!-~]+", re.IGNORECASE)
_REASONS = {
    "self_link": "a page links to itself",
    "nofollow": "the link is marked nofollow",
    "other_scheme": "not an http(s) link, such as mailto:",
    "other_site": "an end of the link is outside --within",
    "other_link_type": "another type of link, such as an image",
    "other_record": "the archive record is not a response",
    "older_capture": "the page has a later capture",
    "http_status": "the response is an error or has no page",
    "not_html": "the response or file is not HTML",
    "boilerplate": "navigation, or a link on most of its host's pages",
    "without": "the link is listed in --without",
    "repeated_vertex": "the vertex is listed twice",
}


def one_line(text: object, longest: int = 200) -> str:
    """Text from the open web that can neither steer a terminal nor reorder what stands beside it."""
    shown = escape_control_characters(str(text)[: longest + 1]).replace("\n", "\\n")
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def link_of(name: str) -> str | None:
    """The name, if it is an http(s) address that is fit to be a link."""
    return name if len(name) <= _LONGEST_LINK and _LINK.fullmatch(name) else None


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + ("es" if noun.endswith("s") else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def percent(part: float, whole: float = 1) -> str:
    """A percentage that is never 0% for a part above 0, nor 100% for less than the whole."""
    share = part / whole
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 - 1e-9 else f"{share:.1%}".replace(".0%", "%")


def size(count: int) -> str:
    """A number of bytes, in decimal units."""
    power = min((len(str(count)) - 1) // 3, 5)
    return f"{count / 1000**power:,.1f} {'kMGTP'[power - 1]}B" if power else counted(count, "byte")


def score(value: float) -> str:
    return f"{value:#.4g}".removesuffix(".") if value and isinstance(value, float) else f"{value:,.0f}"


def reason(key: str) -> str:
    return _REASONS.get(key, key.replace("_", " "))


def unit_of(graph: Mapping[str, Any]) -> str:
    """What a node of the graph is: a page, a host or a domain."""
    return str(graph.get("level", "page"))


def aliases_in_words(graph: Mapping[str, Any]) -> str:
    """For a graph that has the table `aliases`. That may hold earlier merges too, and lacks those before folding."""
    reasons = {why: count for why, count in graph.get("aliases_by_reason", {}).items() if count}
    aliases, parts = graph["counts"]["aliases"], []
    if reasons:
        parts.append(
            f"{', '.join(counted(count, why) for why, count in reasons.items())} merged into other pages"
        )
    if not reasons or aliases > sum(reasons.values()):
        parts.append(f"{counted(aliases, 'alias')} in all")
    if loops := graph.get("pages_in_loops"):
        parts.append(f"{counted(loops, 'page')} in loops left alone")
    return "; ".join(parts)


def community_figures(summary: Mapping[str, Any]) -> str:
    """The figures in a community's summary, as a phrase."""
    if "share" in summary:  # one from a log of visits, which has no links
        return f"{counted(summary['size'], 'member')}, {percent(summary['share'])} of the usage"
    figures = (
        f"{counted(summary['size'], 'page')} with {counted(summary['links'], 'link')} among them, "
        f"density {summary['density']:.2g}, conductance {summary['conductance']:.2f}"
    )
    if "strength" in summary:
        figures += f", strength {summary['strength']:,.1f}"
    if "connectivity" in summary:
        within = "" if summary["parent"] is None else f", within community {summary['parent']}"
        return f"{figures}; connectivity {summary['connectivity']:,}{within}"
    if "suggested" in summary:
        return f"{figures}; {counted(summary['cores'], 'core')}, {counted(summary['suggested'], 'suggested link')}"
    if summary.get("level", 1) > 1:
        return f"{figures}; level {summary['level']}, above {', '.join(map(str, summary['parts']))}"
    return f"{figures}; from {one_line(summary['origin'], 80)}" if "origin" in summary else figures


def without_keywords(summary: Mapping[str, Any]) -> str:
    """A community's label, without the keywords that Leiden's labels end in."""
    return str(summary["label"]).removesuffix(", ".join(summary.get("keywords", ()))).removesuffix(": ")


def community_lines(summary: Mapping[str, Any]) -> list[str]:
    """What a terminal shows below a community's label."""
    keywords = ", ".join(summary.get("keywords", ()))
    is_in_label = not keywords or summary["label"].endswith(f": {keywords}")
    return [*([] if is_in_label else [f"keywords: {one_line(keywords)}"]), community_figures(summary)]


def lone_pages_remark(count: int) -> str:
    return f", of which {count:,} {'is a lone page' if count == 1 else 'are lone pages'}" if count else ""


def changes_in_all(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {change}" for change, count in counts.items() if count) or "No communities"


def change_figures(row: Mapping[str, Any]) -> str:
    if row["old"] is None or row["new"] is None:
        side = "new" if row["old"] is None else "old"
        return f"({side} {row[side]}: {counted(row[f'{side}_size'], 'page')})"
    return f"({row['old']} → {row['new']}: {row['old_size']:,} → {row['new_size']:,} pages, {row['shared']:,} shared)"
