"""A sample's tables: written by the executors, and counted again from the files."""

from __future__ import annotations

from functools import cached_property

from pyspark.sql import DataFrame, SparkSession

from jdmspark.core.profile import DegreeProfile
from jdmspark.errors import InputError, UnreadableError
from jdmspark.spark.counting import count_mutual_edges
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.failures import explained
from jdmspark.spark.recount import graph_differences, recounted, row_differences
from jdmspark.storage.manifest import Manifest
from jdmspark.storage.places import Place
from jdmspark.storage.read.columnar import read_columnar
from jdmspark.storage.read.listing import is_hidden, list_parts
from jdmspark.storage.read.partitions import STRICT
from jdmspark.storage.read.request import ReadOptions
from jdmspark.storage.write.stored import for_the_caller
from jdmspark.storage.write.stored import write_table as write_table


class StoredSample:
    """A stored sample's tables as DataFrames. Creating one refuses a folder that lacks a table of its manifest."""

    def __init__(self, spark: SparkSession, folder: Place, manifest: Manifest) -> None:
        self._spark, self._folder, self._row_facts = spark, folder, manifest.get("rows")
        self._extra_columns = [
            name for name, key in (("source_id", "source_ids"), ("side", "bipartite")) if manifest.get(key)
        ]
        for name in "edges", "nodes", *(["rows"] if self._row_facts else []):
            if all(is_hidden(entry.place.name) for entry in (folder / name).walk()):
                raise InputError(
                    f"The sample {folder} is damaged: its part {name}/ is missing or empty. Make it again."
                )

    @cached_property
    def edges(self) -> DataFrame:
        return self._read("edges", "src long, dst long")

    @cached_property
    def nodes(self) -> DataFrame:
        return self._read("nodes", None if self._extra_columns else "id long, out_degree long, in_degree long")

    @cached_property
    def rows(self) -> DataFrame | None:
        return self._read_rows(all_columns=True) if self._row_facts else None

    def differences(self, target: DegreeProfile) -> list[str]:
        """Each way in which the tables are not the target's graph. A file that cannot be read is one."""
        try:
            if not {"id", "out_degree", "in_degree", *self._extra_columns} <= set(self.nodes.columns):
                return [f"nodes/ has the columns {', '.join(self.nodes.columns)}"]
            counted = recounted(self.edges, target)
            found = graph_differences(counted, self.nodes, target)
            if self._row_facts:
                found += row_differences(
                    self._read_rows(all_columns=False), self._row_facts, counted, self.nodes, target
                )
        except UnreadableError as error:
            return [error.cause]
        return found

    def mutual_edges(self, target: DegreeProfile) -> int:
        return count_mutual_edges(Edges.of_parts([self.edges], rows=target.edges))

    def _read_rows(self, *, all_columns: bool) -> DataFrame:
        """Rows in their source's types may have some that Spark lacks, so they are read as an input would be."""
        facts = self._row_facts or {}
        if not facts.get("source_types"):
            return self._read("rows", None)
        keys = [f"name:{'.'.join(column)}" for column in [[facts["is_real"]], *facts["endpoints"]]]
        parts, _ = list_parts(self._folder / "rows", None)
        with explained():
            read = read_columnar(self._spark, "parquet", parts, ReadOptions(), all_columns, keys)
            return for_the_caller(Rows.of_parts(read.parts)[0].frame, read.stored)

    def _read(self, name: str, schema: str | None) -> DataFrame:
        reader = self._spark.read.options(**STRICT, recursiveFileLookup=True)
        with explained():
            return (reader.schema(schema) if schema else reader).parquet((self._folder / name).literal)
