"""What to tell the user when a trawl is empty or incomplete."""

from typing import Any

from webcomm_spark.core.facts import Facts
from webcomm_spark.trawling.options import TrawlOptions


def crowding_warning(options: TrawlOptions, facts: Facts) -> str:
    counts = facts.counts
    crowded, over_budget = counts["crowded_centers"], counts["centers_over_budget"]
    causes = (
        (crowded - over_budget, "lie in too many cores"),
        (over_budget, "need more than their share of the search's budget"),
    )
    cause = " and ".join(f"{count:,} centers {what}" for count, what in causes if count)
    example = "".join(f", such as the one around {group['name']}" for group in facts["crowded"][:1])
    return (
        f"the list of cores is not complete: {cause}. "
        f"They form {counts['crowded_groups']:,} crowded group(s){example}. "
        'A few large cores stand for each group that the manifest lists under "crowded".\n'
        f"Raise --max-cores (now {options.max_cores}) to list more; the budget grows with it."
    )


def empty_warning(options: TrawlOptions, facts: Facts) -> str:
    """Account for every link, and name the flag of the filter that took most of what reached it."""
    left = facts.counts["links"]
    lines, suspects = [f"no core was found. Of {left:,} links:"], []
    for removed in facts["filters"]:
        if removed["links"]:
            what, mend = _describe(options, removed)
            lines.append(f"  {removed['links']:,} {what}")
            suspects.append((removed["links"] / left, mend))
            left -= removed["links"]
    if left:
        sites = "" if options.no_filters else " on different sites"
        lines.append(
            f"  {left:,} are left, and hold no {options.fans} fans{sites} that share {options.centers} centers"
        )
    share, mend = max(suspects, default=(0, ""))
    if share < 0.5:
        mend = "smaller --fans or --centers" + ("" if options.no_filters else ", or --no-filters")
    return "\n".join([*lines, f"Try {mend}."])


def _describe(options: TrawlOptions, removed: dict[str, Any]) -> tuple[str, str]:
    match removed["filter"]:
        case "within_site":
            return (
                f"stay within a {options.site}",
                "--site host, or --no-filters" if options.site == "domain" else "--no-filters",
            )
        case "few_hosts":
            what = f"come from {removed['fans']:,} fans that link to fewer than {options.min_fan_hosts} hosts"
            return what, "a smaller --min-fan-hosts, or --no-filters"
        case "mirrors":
            return f"come from {removed['fans']:,} mirrors", "--no-filters"
        case _:
            what = f"go to {removed['centers']:,} centers with more than {options.max_in_degree} fans"
            return what, "a larger --max-in-degree (0 for no limit)"
