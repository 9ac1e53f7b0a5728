"""From a graph's CSR blocks to shards: the first superstep of every program on a `RangePartitioner`."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import offsets_of
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.ghosts import cache_routes, set_up_routes
from webcomm_spark.engine.shards import SHARD, CsrMatrix, LinkSelection, assemble
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.graph.csr_blocks import CsrBlock, join_blocks, read_blocks
from webcomm_spark.storage.files.row_groups import RowGroupScan
from webcomm_spark.storage.tables.serialization import RAW_PREFIX

BLOCKS, INPUTS = Channel("blocks"), Channel("inputs")
SPLIT_ROWS = Channel("split rows", id=ID, row=ID, share=pa.float64())

_HEADER_BYTES = 128
_ARRAYS = ("weights", "targets", "degrees", "block_starts", "depths")  # widest first, so that all are aligned


class StoredBlocks(NamedTuple):
    """Sent in place of a shard's blocks, which it then reads itself."""

    scan: RowGroupScan
    ids: range

    def read(self, shared: dict[str, Any]) -> list[CsrBlock]:
        """A row group that spans two shards is kept in `shared` for the second, so it is read once."""
        earlier, shared[BLOCKS.name], blocks = shared.get(BLOCKS.name, {}), {}, []
        for group in self.scan.groups:
            stored = earlier.get(group) or list(read_blocks(replace(self.scan, groups=[group]).read_share()))
            blocks += [block for block in stored if block.first in self.ids]
            if any(block.first >= self.ids.stop for block in stored):
                shared[BLOCKS.name][group] = stored
        return blocks


def raw_block_sql(weighted: bool) -> str:
    """An SQL expression for a row of stored blocks as the bytes of a message, which `receive_blocks` parses."""
    arrays = ["coalesce(weights, X'')" if weighted else "X''", *_ARRAYS[1:]]
    # In the stored columns' names, a "block" is a site.
    numbers = ", ".join(["first", "block_from", "block_to", *(f"length({array})" for array in arrays)])
    header = f"binary(rpad(concat_ws(' ', '{RAW_PREFIX.decode()}', {numbers}), {_HEADER_BYTES}))"
    return f"concat({header}, {', '.join(arrays)})"


def receive_blocks(context: ShardContext) -> CsrBlock:
    """The shard's blocks, joined."""
    blocks = []
    for message in context.inbox.take(BLOCKS.name):
        if isinstance(message, StoredBlocks):
            blocks += sorted(message.read(context.group.shared), key=lambda block: block.first)
        else:
            blocks.append(message if isinstance(message, CsrBlock) else _parse(message))
    return join_blocks(blocks)


def _parse(data: memoryview) -> CsrBlock:
    first, site_from, site_to, *sizes = map(int, bytes(data[len(RAW_PREFIX) : _HEADER_BYTES]).split())
    ends = _HEADER_BYTES + offsets_of(np.array(sizes))
    arrays = {name: data[start:stop] for name, start, stop in zip(_ARRAYS, ends, ends[1:], strict=False)}
    return CsrBlock.from_buffers(first, site_from, site_to, arrays)


def load_shards(runner: Runner, view: LinkSelection, split_rows: int = 0) -> None:
    runner.run(partial(_load_shard, view, split_rows), BLOCKS, INPUTS, SPLIT_ROWS)
    cache_routes(runner)


def _load_shard(view: LinkSelection, split_rows: int, context: ShardContext) -> None:
    shard = assemble(receive_blocks(context), view, context.partitioner.pages + split_rows)
    if inputs := context.receive(INPUTS):
        shard.inputs = inputs.set_column(0, "id", [inputs["id"].to_numpy() - shard.first])
    if split_rows:
        parts = context.receive(SPLIT_ROWS).sort_by([("row", "ascending"), ("id", "ascending")])
        ids, rows, shares = columns(parts, "id", "row", "share")
        offsets = offsets_of(np.bincount(rows, minlength=split_rows)).astype(np.uint32)
        shard.split_rows = CsrMatrix(offsets, (ids - shard.first).astype(np.uint32), shares.astype(float))
    context.write(SHARD, shard)
    set_up_routes(context, shard)
