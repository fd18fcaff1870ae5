"""A sparse matrix of counts, as the list of its non-zero cells (the COO format).

It is not a SciPy matrix, since most operations on those make an array as long as the largest degree, and every Spark
task would pay for the import.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jdmspark.core.arrays import INT64_MAX, Ints, concatenate_columns, find, largest, pair_keys, run_starts, totals


@dataclass(frozen=True, eq=False)
class Cells:
    """Three arrays of one length, which list distinct non-zero cells in order of row and then column.

    The constructor trusts that order. `Cells.of` and `Cells.add` establish it.

    >>> cells = Cells.of(np.array([2, 1, 2]), np.array([0, 3, 0]))
    >>> cells
    Cells(row=array([1, 2]), column=array([3, 0]), count=array([1, 2]))
    >>> cells.at(np.array([2, 5]), np.array([0, 5]))
    array([2, 0])
    """

    row: Ints
    column: Ints
    count: Ints

    @staticmethod
    def of(row: Ints, column: Ints, count: Ints | None = None) -> Cells:
        """Group entries, in any order, by cell and sum their counts. Each counts one unless `count` is given."""
        width = largest(column) + 1
        if (largest(row) + 1) * width > INT64_MAX:
            # A cell's key would overflow, so group by the ranks of the rows and columns instead.
            (rows, row), (columns, column) = np.unique(row, return_inverse=True), np.unique(column, return_inverse=True)
            ranked = Cells.of(row, column, count)
            return Cells(rows[ranked.row], columns[ranked.column], ranked.count)
        keys = row * width + column
        if count is None:
            keys = keys.astype(np.int32) if largest(keys) < 2**31 else keys  # which sort twice as fast
            keys.sort()
            starts = run_starts(keys)
            keys, count = keys[starts].astype(np.int64), np.diff(starts, append=len(keys))
        elif not (keys[1:] > keys[:-1]).all():
            keys, count = totals(keys, count)
        if not count.all():  # negative counts may have cancelled a cell
            keys, count = keys[count != 0], count[count != 0]
        row, column = np.divmod(keys, width)
        return Cells(row, column, count)

    @staticmethod
    def add(parts: Iterable[Cells]) -> Cells:
        """The sum of any number of matrices. Their cells need not be distinct or in order."""
        entries = ((part.row, part.column, part.count) for part in parts)
        return Cells.of(*concatenate_columns(entries, np.int64, np.int64, np.int64))

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, part: slice) -> Cells:
        """A slice of the list of cells, with no copy."""
        return Cells(self.row[part], self.column[part], self.count[part])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Cells)
            and np.array_equal(self.row, other.row)
            and np.array_equal(self.column, other.column)
            and np.array_equal(self.count, other.count)
        )

    @property
    def total(self) -> int:
        """The sum of all the counts."""
        return int(self.count.sum())

    def transposed(self) -> Cells:
        """The matrix with its rows and columns exchanged."""
        return Cells.of(self.column, self.row, self.count)

    def with_counts(self, count: Ints) -> Cells:
        """The same cells with other counts, less those whose new count is zero."""
        kept = count != 0
        return Cells(self.row[kept], self.column[kept], count[kept])

    def row_sums(self) -> tuple[Ints, Ints]:
        """The rows that have a cell, in order, and the sum of each."""
        starts = run_starts(self.row)
        return self.row[starts], np.add.reduceat(self.count, starts)

    def column_sums(self) -> tuple[Ints, Ints]:
        """The columns that have a cell, in order, and the sum of each."""
        return totals(self.column, self.count)

    def at(self, row: Ints, column: Ints) -> Ints:
        """The count at each (row, column), which is zero where there is no cell."""
        index, present = find(pair_keys(self.row, self.column), pair_keys(row, column))
        counts = np.zeros(len(row), np.int64)
        counts[present] = self.count[index[present]]
        return counts
