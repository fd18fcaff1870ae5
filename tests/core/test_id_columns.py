"""Codes of long columns of ids, against NumPy's `unique`."""

import numpy as np
import pyarrow as pa
import pytest

from jdmspark.core.count.ids import encode_shuffled
from jdmspark.core.hashing import mix

ROWS = 100_000


@pytest.mark.parametrize("distinct", [1, 2, 5000, 10**9])
def test_a_shuffled_column_gets_one_code_for_each_id(distinct):
    ids = mix(np.random.default_rng(distinct).integers(distinct, size=ROWS), 7).view(np.int64)
    codes, dictionary = encode_shuffled(pa.array(ids))
    assert np.array_equal(dictionary.to_numpy()[codes], ids)
    assert np.array_equal(np.sort(dictionary.to_numpy()), np.unique(ids))
