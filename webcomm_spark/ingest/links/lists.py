"""Rows that hold a page and a list of its links, turned into one row for each link."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from ada_url import join_url
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints
from webcomm_spark.graph.names.urls import MAX_NAME_BYTES, looks_like_url
from webcomm_spark.graph.optional_columns import Origin, page_facts
from webcomm_spark.graph.rows.cells import statuses, times
from webcomm_spark.graph.rows.column_roles import plain
from webcomm_spark.graph.rows.link_exports import role_of_item_field
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.links.list_syntax import ListSyntax
from webcomm_spark.ingest.links.list_values import is_list

_BATCH_BYTES = 8 << 20
_OF_PAGE = ("status", "canonical", "crawltime")
_UNSPLIT = r"""^[\[{("']|[\[{("'=]https?://"""
"""What is left of a list whose notation was not understood."""


def exploded(rows: Rows, syntax: ListSyntax | None, lists_sources: bool = False) -> Iterator[Rows]:
    """The pages that the rows are about, so that one without links stays a page, and then the links.

    `syntax` is that of lists in text. They are the targets, or with `lists_sources` the backlinks.
    """
    sources, targets = rows.columns["source"], rows.columns["target"]
    if lists_sources or (is_list(sources) and not is_list(targets)):
        yield from map(_with_ends_swapped, exploded(_with_ends_swapped(rows), syntax))
        return
    if syntax is None and not is_list(targets):
        yield replace(rows, columns={role: _as_words(cells) for role, cells in rows.columns.items()})
        return
    rows = _with_parallel_lists(_with_facts_of_pages(_with_one_page(rows)), syntax)
    yield replace(rows, columns={"page": rows.columns["source"]})
    if "redirects" in rows.columns:
        yield _redirects(rows)
    columns = {role: cells for role, cells in rows.columns.items() if role != "redirects"}
    owners = pc.list_parent_indices(columns["target"]).to_numpy()
    items = {role: pc.list_flatten(cells) for role, cells in columns.items() if is_list(cells)}
    repeated = {role: cells for role, cells in columns.items() if role not in items}
    # A page's name is repeated for each of its links, so a long row must not be expanded at once.
    longest = sum(
        pc.max(pc.binary_length(cells.cast(pa.string()))).as_py() or 0 for cells in repeated.values()
    )
    step = max(1, _BATCH_BYTES // (longest + 8))
    for start in range(0, len(owners), step):
        batch = {role: cells.take(owners[start : start + step]) for role, cells in repeated.items()}
        batch |= {role: cells[start : start + step] for role, cells in items.items()}
        yield _resolved(Rows(rows.file, batch))


def _with_ends_swapped(rows: Rows) -> Rows:
    other = {"source": "target", "target": "source"}
    return replace(rows, columns={other.get(role, role): cells for role, cells in rows.columns.items()})


def _as_words(cells: pa.Array) -> pa.Array:
    """Beside a single link, a list such as that of `rel` is one value."""
    return pc.binary_join(_by_role(cells)["target"], " ") if is_list(cells) else cells


def _with_one_page(rows: Rows) -> Rows:
    if is_list(rows.columns["source"]):  # Scrapy's item loaders wrap every value in a list
        rows = rows.rejecting(
            pa.array(_lengths(rows.columns["source"]) > 1), "both the source and the target are lists"
        )
    pages = _as_words(rows.columns["source"]).cast(pa.string())
    sizes = pc.binary_length(pages).fill_null(0)
    is_bad = pc.or_(pc.equal(sizes, 0), pc.greater(sizes, MAX_NAME_BYTES))
    return rows.with_columns(source=pages).rejecting(is_bad, "the page's name is missing or too long")


def _with_facts_of_pages(rows: Rows) -> Rows:
    """Take the columns that describe a row's page out of those that describe its links."""
    cells = {
        role: _as_words(rows.columns[role]).cast(pa.string()) for role in _OF_PAGE if role in rows.columns
    }
    if not cells:
        return rows
    pages, facts = rows.columns["source"], {}
    if "status" in cells:
        facts["status"] = statuses(cells["status"])
    if "crawltime" in cells:
        facts["fetched_at"] = times(cells["crawltime"])
    if "canonical" in cells:
        pairs = zip(pages.to_pylist(), cells["canonical"].to_pylist(), strict=True)
        facts["canonical"] = [
            _joined(page, link.partition("@@")[0]) if link else None for page, link in pairs
        ]
    others = {role: column for role, column in rows.columns.items() if role not in cells}
    return replace(rows, columns=others).with_page_facts(page_facts(pages, Origin.PAGE_ITSELF, **facts))


def _with_parallel_lists(rows: Rows, syntax: ListSyntax | None) -> Rows:
    """Each column then has one value for a row, or a list as long as the row's targets. Other rows are rejected."""
    if syntax and not is_list(target_cells := rows.columns["target"]):
        targets = syntax.split(target_cells)
        rows = rows.with_columns(target=targets).rejecting(
            pc.and_(targets.is_null(), target_cells.is_valid()), "the list of links is cut short or broken"
        )
    columns = rows.columns | _by_role(rows.columns["target"])
    counts, is_misfit = _lengths(columns["target"]), np.zeros(len(rows), bool)
    for role, cells in rows.columns.items():
        is_text = syntax is not None and pa.types.is_string(cells.type)
        if role in ("source", "target") or not (is_list(cells) or is_text):
            continue
        lists = _by_role(syntax.split(cells, role == "redirects") if syntax and is_text else cells)["target"]
        if role == "redirects":
            columns[role] = lists
            continue
        if (
            syntax and syntax.separator and is_text
        ):  # the anchor of a single link may have the separator in it
            lists = pc.if_else(pa.array(counts == 1), pc.split_pattern(cells, "\0", max_splits=0), lists)
        columns[role], fits = _aligned(lists, counts, may_repeat=role != "anchor")
        if role != "anchor":
            is_misfit |= ~fits
        elif not fits.all():
            rows = rows.warning(
                f"{rows.file}: the anchors were dropped from rows that have more or fewer than links."
            )
    reason = "a list of weights, types or follow states is not as long as the list of links"
    return replace(rows, columns=columns).rejecting(pa.array(is_misfit), reason)


def _by_role(lists: pa.Array) -> dict[str, pa.Array]:
    """The lists as text, under `target`. If the items are objects, a parallel list for each known field."""
    items, offsets = pc.list_flatten(lists), np.r_[0, np.cumsum(_lengths(lists))]
    if pa.types.is_struct(items.type):
        fields = {"target": pa.nulls(len(items))}
        for field, cells in zip(items.type, items.flatten(), strict=True):
            is_usable = not pa.types.is_nested(cells.type.value_type if is_list(cells) else cells.type)
            if is_usable and (role := role_of_item_field(plain(field.name))):
                fields[role] = _as_words(cells)
    else:
        fields = {"target": items.cast(pa.string()).fill_null("")}
    return {
        role: pa.ListArray.from_arrays(offsets, cells.cast(pa.string())) for role, cells in fields.items()
    }


def _lengths(lists: pa.Array) -> Ints:
    return np.asarray(pc.list_value_length(lists).fill_null(0), np.int64)


def _aligned(lists: pa.Array, counts: Ints, may_repeat: bool) -> tuple[pa.Array, NDArray[np.bool_]]:
    """Lists of these lengths, and which rows fit. One value may stand for all; a row of another length gets nulls."""
    lengths, offsets = _lengths(lists), np.r_[0, np.cumsum(counts)]
    is_parallel, is_single = lengths == counts, (lengths == 1) & may_repeat
    owners = np.repeat(np.arange(len(counts)), counts)
    in_list = np.where(is_parallel[owners], np.arange(len(owners)) - offsets[owners], 0)
    places = (np.cumsum(lengths) - lengths)[owners] + in_list
    items = pc.list_flatten(lists).take(pa.array(places, mask=~(is_parallel | is_single)[owners]))
    return pa.ListArray.from_arrays(offsets, items), is_parallel | is_single | (lengths == 0) | (counts == 0)


def _redirects(rows: Rows) -> Rows:
    """A crawler lists the URLs that led to a page. Each links to the next, and the last to the page."""
    chains = rows.columns["redirects"]
    if is_list(chains):
        urls, owners = pc.list_flatten(chains), pc.list_parent_indices(chains).to_numpy()
    else:
        urls, owners = chains.drop_null(), np.flatnonzero(chains.is_valid())
    is_last = np.diff(owners, append=-1) != 0
    following = urls.take(pa.array(np.arange(1, len(urls) + 1), mask=is_last))
    targets = pc.if_else(pa.array(is_last), rows.columns["source"].take(owners), following)
    facts = page_facts(urls, Origin.PAGE_ITSELF, redirect_to=targets)
    return Rows(rows.file, {"source": urls, "target": targets}, page_facts=[facts])


def _resolved(links: Rows) -> Rows:
    """Crawlers often keep a link as it was written, relative to its page."""
    links = links.with_columns(target=pc.utf8_trim_whitespace(links.columns["target"]))
    links = links.skipping(pc.equal(links.columns["target"], ""), "empty_link")
    if not (is_relative := _are_relative(links)).true_count:
        return links
    without_queries = pc.replace_substring_regex(links.columns["target"], r"\?.*", "")
    is_unsplit = pc.and_(is_relative, pc.match_substring_regex(without_queries, _UNSPLIT)).fill_null(False)
    links = links.rejecting(is_unsplit, "the list's notation is not understood")
    is_relative = is_relative.filter(pc.invert(is_unsplit))
    pages, targets = links.columns["source"], links.columns["target"]
    joined = map(_joined, pages.filter(is_relative).to_pylist(), targets.filter(is_relative).to_pylist())
    targets = pc.replace_with_mask(targets, is_relative, pa.array(joined, pa.string()))
    return links.with_columns(target=targets)


def _are_relative(links: Rows) -> pa.Array:
    from_url, to_url = (
        pc.match_substring_regex(links.columns[end], "^https?://") for end in ("source", "target")
    )
    return pc.and_not(from_url, to_url).fill_null(False)


def _joined(page: str, link: str) -> str:
    with suppress(ValueError):
        if link.startswith(("/", ".")) or not looks_like_url(link):
            return str(join_url(page, link))
    return link
