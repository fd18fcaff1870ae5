"""The hash in NumPy against Spark's own."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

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


@pytest.mark.parametrize(("digits", "scale"), [(18, 2), (20, 0), (38, 9)])
def test_so_does_a_decimal(spark, digits, scale):
    sizes = {2**bits + step for bits in range(126) for step in (-1, 0, 1) if 2**bits + 1 < 10**digits}
    values = [Decimal(f"{sign * size}e-{scale}") for size in sorted(sizes) for sign in (1, -1)]
    frame = spark.createDataFrame([(each,) for each in values], f"id decimal({digits},{scale})")
    texts, hashes = zip(*frame.selectExpr("string(id)", "xxhash64(id)").collect())
    assert xxhash64(pa.array(texts).cast(pa.decimal128(digits, scale))).tolist() == list(hashes)
