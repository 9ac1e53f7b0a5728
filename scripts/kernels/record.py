"""python -m scripts.kernels.record LIST: run the common commands, and list the signatures of their kernels."""

import gzip
import os
import shlex
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

from numba.core.registry import CPUDispatcher

from scripts import write_sample
from scripts.kernels import signatures

SAMPLE = "sample-links.csv --pages sample-pages.csv"
SHARDED = "--shards 2 --tolerance 0.01 --stages pagerank,hits,clusters"
WEIGHTED = "weighted.tsv.gz --columns 1,2,3 --weighted"
COMMANDS = [
    "generate --pages 5000 -o generated",
    f"run {SAMPLE} -o sample",
    f"run generated {SHARDED} -o sharded",
    f"run {WEIGHTED} --stages pagerank,hits,clusters -o weighted",
    "pagerank weighted/graph --weighted --shards 2 --tolerance 0.01 -o weighted-sharded",
    "ingest numbered.tsv -o numbered",
    "ingest numbered.tsv --vertices vertices.tsv -o named",
    "ingest generated --level host -o hosts",
    "ingest generated --level domain -o domains",
    "ingest crawl.warc -o crawl",
    "pagerank sample/graph --teleport roots -o teleport",
    "trawl sharded/graph -o cores",
    "harmonic sample/graph -o harmonic",
    "stats sample/graph -o stats",
    "audit crawl -o audit",
    "suggest sample/graph --lift https://bread-friends.example/rye/1 --within .example -o suggest",
    "ingest sample --merge twins -o edited",
    "search sample/graph --query bread --cluster matrix -o search",
    "communities sample/graph --method connectivity -o connectivity",
]


def log_calls(log: str) -> None:
    """Append a line for each signature with which Python calls a kernel. A kernel's code includes its callees'."""
    call, seen = CPUDispatcher.__call__, set()

    def logged(kernel: Any, *values: Any, **named: Any) -> Any:
        kinds = [*map(kernel.typeof_pyval, values)], {key: kernel.typeof_pyval(named[key]) for key in named}
        line = signatures.formatted(kernel, kernel.fold_argument_types(*kinds)[1])
        if line not in seen:
            seen.add(line)
            with open(log, "a") as lines:
                lines.write(line + "\n")
        return call(kernel, *values, **named)

    CPUDispatcher.__call__ = logged


def _write_inputs() -> None:
    write_sample.main(Path.cwd())
    links = [line.split(",")[:2] for line in Path("sample-links.csv").read_text().splitlines()[1:]]
    rows = (f"{source}\t{target}\t{1 + row % 3}\n" for row, (source, target) in enumerate(links))
    Path("weighted.tsv.gz").write_bytes(gzip.compress("".join(rows).encode()))
    ids = {name: number for number, name in enumerate(sorted({name for link in links for name in link}))}
    Path("numbered.tsv").write_text("".join(f"{ids[source]}\t{ids[target]}\n" for source, target in links))
    Path("vertices.tsv").write_text("".join(f"{number}\t{name}\n" for name, number in ids.items()))
    page = "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<a href=/next>next</a>"
    header = f"WARC-Type: response\r\nWARC-Target-URI: http://a.org/\r\nContent-Length: {len(page)}"
    Path("crawl.warc").write_bytes(f"WARC/1.0\r\n{header}\r\n\r\n{page}\r\n\r\n".encode())


def _run_commands() -> None:
    # Imported here, since every worker imports this module as it starts.
    from webcomm_spark.cli.arguments import parse
    from webcomm_spark.cli.pipeline import carry_out
    from webcomm_spark.spark.launch.session import session
    from webcomm_spark.storage.files.paths import Location

    _write_inputs()
    with session("signatures", data_bytes=1 << 20, row_bytes=1 << 20) as spark:
        for command in COMMANDS:
            print("webcomm", command, flush=True)
            request = parse(shlex.split(command))
            carry_out(spark, request, Location(spark, str(request.output)))


def main(output: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        log = Path(folder, "calls.txt")
        hook = f"from scripts.kernels.record import log_calls\nlog_calls({str(log)!r})\n"
        Path("sitecustomize.py").write_text(hook)
        os.environ["PYTHONPATH"] = os.pathsep.join([folder, str(Path(__file__).parents[2])])
        log_calls(str(log))
        _run_commands()
        output.write_text("".join(sorted(set(log.read_text().splitlines(keepends=True)))))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
