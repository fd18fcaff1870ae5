"""The hash in NumPy against Spark's own."""

import numpy as np
import pyarrow as pa

from jdmspark.core.xxhash import xxhash64


def test_every_length_and_type_hashes_as_in_spark(spark):
    rng = np.random.default_rng(0)
    rows = [
        (
            int(rng.integers(-(2**31), 2**31)),
            None if size % 7 == 0 else rng.bytes(size),
            int(rng.integers(-(2**63), 2**63)),
        )
        for size in range(140)
    ]
    rows.append((0, b"", None))
    frame = spark.createDataFrame(rows, "small int, text binary, large long")
    columns = map(pa.array, zip(*rows), [pa.int32(), pa.large_binary(), pa.int64()])
    assert xxhash64(*columns).tolist() == [row[0] for row in frame.selectExpr("xxhash64(*)").collect()]
