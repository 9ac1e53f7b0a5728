"""The four filters that turn the links into the candidate graph."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Flags, Ints
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.sets import distinct_counts
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling import mirrors
from webcomm_spark.trawling.mirrors import LINK_SETS, MIRRORS, NAMES
from webcomm_spark.trawling.options import LINKS, TrawlOptions
from webcomm_spark.trawling.site_numbers import HOST_PIECES, HOSTS, HostIndex, number_sites, send_hosts

RAW_LINKS = Channel("raw links", fan=ID, center=ID)
EXTERNAL = Channel("external", fan=ID, center=ID, site=ID, center_host=ID, in_degree=ID)
INPUTS = (RAW_LINKS, LINKS, HOST_PIECES, NAMES)
REMOVED_LINKS = Total[int]("links")
REMOVED_PAGES = Total[int]("pages")
_KEPT_LINKS = Total[int]("kept")


def send_links(options: TrawlOptions, partitioner: Partitioner, fan: Ints, center: Ints) -> Messages:
    """Send some links to where the first filter runs. Those that it would drop may be left out."""
    if options.no_filters:
        # With each fan as its own site, the rule on sites always holds.
        return LINKS.scatter(LINKS.table(fan=fan, center=center, site=fan), partitioner.shard_of(center))
    return RAW_LINKS.scatter(RAW_LINKS.table(fan=fan, center=center), partitioner.shard_of(fan))


def send_pages(options: TrawlOptions, partitioner: Partitioner, pages: pa.Table) -> Messages:
    """Send what the filters need of some pages (id, host, name). A name is null where it cannot matter."""
    yield from send_hosts(options, partitioner, pages.select(["id", "host"]).drop_null())
    names = pages.select(["id", "name"]).drop_null().cast(NAMES.schema)
    yield from NAMES.scatter(names, partitioner.shard_of(names["id"].to_numpy()))


def apply_filters(runner: Runner, options: TrawlOptions, links: int) -> list[dict[str, Any]]:
    """Leave the candidate graph as LINKS at the shards of its centers, and say what each filter removed."""
    removed = {}
    if not options.no_filters:
        step("trawl", "dropping links within a site")
        runner.run(number_sites, HOST_PIECES)
        runner.run(_label_fans, RAW_LINKS, HOSTS)
        external = runner.run(_drop_within_site, LINKS, HOSTS)[_KEPT_LINKS]
        removed["within_site"] = {"links": links - external}

        step("trawl", "dropping fans that link to few hosts, and mirrors")
        few = runner.run(partial(_drop_narrow_fans, options), EXTERNAL, NAMES)
        removed["few_hosts"] = {"links": few[REMOVED_LINKS], "fans": few[REMOVED_PAGES]}
        runner.run(mirrors.compare_link_sets, LINK_SETS)
        copies = runner.run(_drop_mirrors, LINKS, MIRRORS)
        removed["mirrors"] = {"links": copies[REMOVED_LINKS], "fans": copies[REMOVED_PAGES]}
    if options.max_in_degree:
        step("trawl", "dropping popular centers")
        popular = runner.run(partial(_drop_popular_centers, options), LINKS)
        removed["popular"] = {"links": popular[REMOVED_LINKS], "centers": popular[REMOVED_PAGES]}
    return [{"filter": name, **counts} for name, counts in removed.items()]


def drop_pages(context: TableContext, links: pa.Table, pages: Ints, dropped: Flags) -> pa.Table:
    """Remove the links of some pages, and report how many of each went."""
    context.report(REMOVED_LINKS, dropped.sum())
    context.report(REMOVED_PAGES, len(pc.unique(pages[dropped])))
    return links.filter(~dropped)


def _label_fans(context: TableContext) -> Messages:
    hosts, links = context.receive(HOSTS), context.receive(RAW_LINKS)
    yield context.to_self(HOSTS, hosts)
    _, site = HostIndex(hosts).host_and_site(links["fan"].to_numpy())
    yield from context.to_pages(LINKS, links.append_column("site", [site]), "center")


def _drop_within_site(context: TableContext) -> Messages:
    links = context.receive(LINKS)
    center, fan_site = columns(links, "center", "site")
    host, site = HostIndex(context.receive(HOSTS)).host_and_site(center)
    leaves = site != fan_site
    context.report(_KEPT_LINKS, leaves.sum())
    links = links.filter(leaves).append_column("center_host", [host[leaves]])
    links = links.append_column("in_degree", [context.partitioner.degrees(center[leaves])])
    return context.to_pages(EXTERNAL, links, "fan")


def _drop_narrow_fans(options: TrawlOptions, context: TableContext) -> Messages:
    links = context.receive(EXTERNAL)
    fan, host = columns(links, "fan", "center_host")
    fan_index = context.partitioner.indices(fan)
    hosts = distinct_counts(fan_index, host, fan_index.max(initial=0) + 1)
    links = drop_pages(context, links, fan, hosts[fan_index] < options.min_fan_hosts)
    yield context.to_self(LINKS, links)
    yield from mirrors.send_link_sets(context, *columns(links, "fan", "center", "in_degree"))


def _drop_mirrors(context: TableContext) -> Messages:
    links = context.receive(LINKS)
    (fan,) = columns(links, "fan")
    is_mirror = np.isin(fan, context.receive(MIRRORS)["fan"].to_numpy())
    return context.to_pages(LINKS, drop_pages(context, links, fan, is_mirror), "center")


def _drop_popular_centers(options: TrawlOptions, context: TableContext) -> Messages:
    links = context.receive(LINKS)
    (center,) = columns(links, "center")
    yield context.to_self(
        LINKS, drop_pages(context, links, center, context.partitioner.degrees(center) > options.max_in_degree)
    )
