"""When a host's links to one target count as boilerplate, wherever in its pages they stand."""

from webcomm_spark.core.arrays import Flags, Ints

LEAST_FETCHED_PAGES = 20
"""A smaller host is too small to tell its template from its content."""


def is_boilerplate(linking_pages: Ints, fetched_pages: Ints) -> Flags:
    """From how many of a host's pages link to the target, and how many it has."""
    return (2 * linking_pages > fetched_pages) & (fetched_pages >= LEAST_FETCHED_PAGES)
