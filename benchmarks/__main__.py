"""python -m benchmarks [SECTION...]: webcomm and its peers in one run, with every timed answer verified."""

import argparse
import os
import platform
import sys
import tempfile
import traceback
from pathlib import Path

import psutil
import pyspark

from benchmarks import (
    billion,
    connect,
    first_run,
    hits,
    ideas,
    ingest,
    leiden,
    object_store,
    pagerank,
    quality,
    release,
    scaling,
    search,
    site_tools,
    spectral,
    topics,
    trawl,
    warc,
    warm_start,
    whole_job,
    whole_runs,
)
from benchmarks.growth import communities, inputs, search_and_sites
from benchmarks.harness import Bench

SECTIONS = {
    "whole-job": whole_job.run,
    "on-cluster": whole_job.run_on_cluster,
    **object_store.SECTIONS,
    "executors": scaling.run_executors,
    "shards": scaling.run_shards,
    "network": scaling.run_network,
    "connect": connect.run,
    "other-inputs": whole_job.run_other_inputs,
    "spelling": whole_job.run_spelling,
    "ingest": ingest.run,
    "pagerank": pagerank.run,
    "release": release.run,
    "release-methods": release.run_methods,
    "release-run": whole_runs.run_released,
    "release-large": release.run_large,
    "slow-peers": pagerank.run_slow_peers,
    "cnr": pagerank.run_cnr,
    "hits": hits.run,
    "topics": topics.run,
    "leiden": leiden.run,
    "leiden-quality": leiden.run_quality,
    "leiden-large": leiden.run_large,
    "spectral": spectral.run,
    "walks": quality.run_walks,
    "search": search.run,
    "drift": quality.run_drift,
    "senses": quality.run_senses,
    "related": quality.run_related,
    "trawl": trawl.run,
    "trawl-hosts": trawl.run_on_hosts,
    "trawl-overlap": trawl.run_overlap,
    "enumeration": trawl.run_enumeration,
    "warc": warc.run,
    "crawl-columns": site_tools.run_crawls,
    "audit-suggest": site_tools.run_methods,
    "warm-start": warm_start.run,
    "small": whole_runs.run_small,
    "first-run": first_run.run,
    "ideas": ideas.run,
    "no-locality": ideas.run_no_locality,
    "skew": whole_runs.run_skew,
    "scale": whole_runs.run_scale,
    "growth-inputs": inputs.run,
    "growth-communities": communities.run,
    "growth-search": search_and_sites.run,
    "billion": billion.run,
}
NEED_DATA = {
    "cnr",
    "crawl-columns",
    "drift",
    "enumeration",
    "first-run",
    "leiden-quality",
    "related",
    "s3-warc",
    "senses",
    "small",
    "spelling",
    "trawl-hosts",
    "walks",
    "warc",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--pages", type=int, default=2_000_000)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the public data sets")
    parser.add_argument("--keep", type=Path, help="where sections keep their large graphs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")

    memory = psutil.virtual_memory().total / 2**30
    print(
        f"{os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}, Spark {pyspark.__version__}\n"
    )
    print("| what | measured | target | met |\n|---|---|---|---|", flush=True)
    failed = False
    with tempfile.TemporaryDirectory(prefix="webcomm-bench-") as folder:
        bench = Bench(
            Path(folder),
            arguments.pages,
            arguments.data.resolve(),
            arguments.keep and arguments.keep.resolve(),
        )
        bench.warm_kernels()
        for name in arguments.sections or SECTIONS:
            if name in NEED_DATA and not bench.data.is_dir():
                print(f"| {name} | skipped: {bench.data} is missing | | |")
                continue
            try:
                for what, measured, target, met in SECTIONS[name](bench):
                    print(
                        f"| {what} | {measured} | {target} | {'' if met is None else 'yes' if met else 'NO'} |",
                        flush=True,
                    )
            except Exception:  # the other sections are still worth their time
                traceback.print_exc()
                print(f"| {name} | FAILED | | |", flush=True)
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
