"""A short cut past the JVM: the tasks read a table's files themselves, which saves handing every row to Python."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from jdmspark.core.arrays import Mask
from jdmspark.core.streams import Stream


class ReadDirectly(Protocol):
    def __call__(self, columns: Mapping[str, str], values: Collection[str] = ()) -> Stream | None:
        """Some columns in their own Arrow types, nulls and all; or None if Spark must read one of them.

        `columns` has the names that they are to have, each with its name in the table. Text in the table's columns
        `values`, which hold no ids, may come as dictionary arrays.
        """


@dataclass(frozen=True)
class RowTest:
    """A filter that needs no JVM. `passes` gets the `columns`, which are given as for `ReadDirectly`."""

    columns: Mapping[str, str]
    passes: Callable[[pa.Table], Mask]
