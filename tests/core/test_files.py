"""Records that pass through a task's own files come back as they were."""

import os
from collections import Counter

import numpy as np
import pytest

from jdmspark.core.records import ints, table_of, whole
from jdmspark.core.streams import modulo
from jdmspark.core.transport import segments
from jdmspark.core.transport.spill import SpillFile


@pytest.mark.parametrize(
    "edge", [2**7 - 1, 2**7, -(2**7), -(2**7) - 1, 2**15, 2**31 - 1, 2**31, -(2**31) - 1, -(2**63)]
)
@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_partition_gets_its_records_whatever_their_width(edge, is_sorted, tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "_NARROWED_ROWS", 1)
    monkeypatch.setattr(segments, "_HELD_BYTES", 900)
    key = np.random.default_rng(0).integers(3, size=300)
    table = table_of(
        key=np.sort(key) if is_sorted else key, value=np.where(np.arange(300) % 7, np.arange(300) % 90, edge)
    )
    folder = os.fsencode(tmp_path)
    (written,) = segments.write_segments(folder, segments.split([table[:100], table[100:]], modulo("key"), 4))
    for number in range(4):
        found = whole(segments.Segments(folder, written, table.schema).of_partitions(number), table.schema)
        assert found.schema == table.schema
        assert Counter(ints(found, "value")) == Counter(ints(table, "value")[ints(table, "key") == number])


@pytest.mark.parametrize(("held_bytes", "is_on_disk"), [(0, True), (100, True), (240, False)])
def test_a_spill_file_stays_in_memory_while_it_may(held_bytes, is_on_disk):
    with SpillFile(held_bytes) as file:
        for start in 0, 10, 20:
            file.append(table_of(id=np.arange(start, start + 10)))
        assert (file.nbytes > 0) == is_on_disk
        for _ in range(2):
            assert [each for table in file for each in table["id"].to_pylist()] == list(range(30))
