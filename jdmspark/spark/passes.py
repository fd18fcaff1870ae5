"""Check that a later scan of the source reads the edges that its profile was counted from.

Each task of the scan adds the hashes of its rows to a counter, in any order. Counters travel with the blocks to one
task after the next shuffle, or to the driver, where the sum is compared. The check is thus part of the plan, and also
holds for a DataFrame that is used long after.
"""

from __future__ import annotations

import pyarrow.compute as pc

from jdmspark.core.count.ids import hash_pairs
from jdmspark.core.count.kernels import simple_rows
from jdmspark.core.records import Counters, Records
from jdmspark.core.transport.tasks import Batches, Reader
from jdmspark.errors import InputError
from jdmspark.spark.failures import marked

CHANGED = (
    "The edge table changed while it was in use: a later pass over it read other edges than the first. Something "
    "writes to it, or its query gives other rows each time (as with limit, rand or the current time). Use a "
    "partition or a copy that stays as it is."
)


def add_checksum(rows: Records, counters: Counters, *, with_loops: bool) -> Records:
    """The rows (src, dst) without nulls, whose hashes are summed. `with_loops` says whether the profile's were."""
    counters.rescan_tasks += 1
    for table in simple_rows(rows, keep_self_loops=True):
        counters.rescan_checksum += int(hash_pairs(table).sum())
        if not with_loops:  # they are few, so it is quicker to take theirs off again than to copy the others
            counters.rescan_checksum -= int(hash_pairs(table.filter(pc.equal(table["src"], table["dst"]))).sum())
        yield table


def as_rescan(records: Records, counters: Counters) -> Records:
    """Take the sum that a profile's own scan left in the counters for that of a later scan."""
    yield from records
    counters.rescan_tasks += 1
    counters.rescan_checksum += counters.edge_checksum


def require_checksum(expected: int | None, counters: Counters, *, on_driver: bool = False) -> None:
    """Fail if the counters hold the sum of a scan and it is not the expected one. The sum goes no further."""
    if expected is not None and counters.rescan_tasks and (counters.rescan_checksum - expected) % 2**64:
        raise InputError(CHANGED if on_driver else "".join(marked(CHANGED)))
    counters.rescan_tasks = counters.rescan_checksum = 0


def read_and_check(read: Reader, expected: int | None, batches: Batches, counters: Counters) -> Records:
    """A task's records after a shuffle. Its counters are complete only once all of them have been read."""
    yield from read(batches, counters)
    require_checksum(expected, counters)
