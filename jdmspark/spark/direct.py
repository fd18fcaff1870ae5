"""A short cut past the JVM: the tasks read a table's files themselves, which saves handing every row to Python."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Optional

import pyarrow as pa

from jdmspark.core.arrays import Mask
from jdmspark.core.streams import Stream

# Takes the names that some columns are to have, each with its name in the table, and gives those columns in their own
# Arrow types, nulls and all. It gives None if Spark must read one of them.
ReadDirectly = Callable[[Mapping[str, str]], Optional[Stream]]


@dataclass(frozen=True)
class RowTest:
    """A filter that needs no JVM. `passes` gets the `columns`, which are given as for `ReadDirectly`."""

    columns: Mapping[str, str]
    passes: Callable[[pa.Table], Mask]
