"""How near a subset came to its source, as the JSON of its manifest, and in sentences where it fell short."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdmspark.core.arrays import Ints
from jdmspark.core.subset.columns import Bins
from jdmspark.core.subset.keys import TableKey
from jdmspark.core.subset.margins import CELLS, FAN_OUT_CELL, FINE_BINS, FINE_EDGES, JDM_CLASSES
from jdmspark.core.subset.messages import Histograms, Name
from jdmspark.core.subset.prices import ks_distance, total_variation
from jdmspark.core.subset.sizes import Sizes

Json = dict[str, Any]

# A gap beyond these gets a sentence. That for nodes is the promise; the others are where a user would notice.
_NOTABLE_NODES, _NOTABLE_ROWS, _NOTABLE_DISTANCE = 0.01, 0.02, 0.1


@dataclass(frozen=True)
class Findings:
    """The histograms of the source and of the subset, side by side."""

    sizes: Sizes
    bins: Mapping[str, Sequence[Bins]]
    source: Histograms
    subset: Histograms

    def to_json(self) -> Json:
        graph = self.sizes.graph
        entities = {entity: self._entity(entity) for entity in graph.entities}
        tables = {table: self._table(table) for table in graph.schema.tables}
        gaps = {
            "rows": [table["gap"] for table in tables.values()],
            "nodes": [entity["gap"] for entity in entities.values()],
            "fan_out": [each["gap"] for table in tables.values() for each in table["fan_outs"].values()],
            "jdm": [table["jdm"] for table in tables.values() if table["jdm"] is not None],
            "columns": [each["gap"] for table in tables.values() for each in table["columns"].values()],
        }
        sentences = [self._of_entity(*each) for each in entities.items()]
        sentences += [sentence for each in tables.items() for sentence in self._of_table(*each)]
        return {
            "gaps": {kind: max(values, default=None) for kind, values in gaps.items()},
            "entities": entities,
            "tables": tables,
            "shortfalls": [sentence for sentence in sentences if sentence],
        }

    def _entity(self, entity: str) -> Json:
        sizes, settings = self.sizes, self.sizes.graph.schema.entities[entity]
        total, nodes = sizes.numbers.count(entity), self._nodes(entity)
        is_free = entity in sizes.grown_for or sizes.k[entity] == 1  # then it has as many nodes as the rows name
        aim = nodes if is_free else sizes.aim(entity)
        _, single, repeated = self.source.get(("primary rows", entity), np.zeros(3, np.int64)).tolist()
        degrees = [int(each.sum()) for each in self._both(("degree", entity))]
        return {
            "k": sizes.k[entity],
            "whole": settings.whole,
            "source_nodes": total,
            "aim": round(aim),
            "nodes": nodes,
            "gap": _times(nodes, round(aim)),
            "included": len(set(settings.include)),
            "dangling": total - single - repeated if sizes.graph.primary_key(entity) else 0,
            "repeated": repeated,
            "grown_for": sizes.grown_for.get(entity),
            "degree_bias": round(degrees[1] / nodes / (degrees[0] / total), 3) if degrees[0] and nodes else None,
        }

    def _nodes(self, entity: str) -> int:
        """A lookup keeps all its nodes, whether or not a row names them."""
        is_scaled = entity in self.sizes.graph.scaled
        return int(self._both(("nodes", entity))[1].sum()) if is_scaled else self.sizes.numbers.count(entity)

    def _table(self, table: str) -> Json:
        graph, total = self.sizes.graph, self.sizes.source_rows[table]
        rows = int(self._with_keyless(("rows", table))[1].sum()) if table in graph.tables else total
        aim = round(total * self.sizes.table_share(table))
        keys = [key for key in graph.tables.get(table, ()) if key.entity in graph.scaled and not key.is_primary]
        jdm = None
        if ("jdm", table) in self.source:  # class 0 is of the nodes that are not sampled, and of null keys
            jdm = round(
                total_variation(*(each.reshape(JDM_CLASSES, -1)[1:, 1:] for each in self._both(("jdm", table)))), 4
            )
        is_short = rows < aim and _times(rows, aim) > _NOTABLE_ROWS
        return {
            "source_rows": total,
            "aim": aim,
            "rows": rows,
            "gap": _times(rows, aim),
            "jdm": jdm,
            "lower_k_of": self._to_lower(table) if is_short else None,
            "fan_outs": {key.name: self._fan_out(key) for key in keys},
            "columns": {
                each.column.name: self._column(table, n, each) for n, each in enumerate(self.bins.get(table, ()))
            },
        }

    def _fan_out(self, key: TableKey) -> Json:
        histograms = self._both(("fan-out", key), CELLS)
        source, subset = (np.bincount(FAN_OUT_CELL, each[:FINE_BINS]).astype(np.int64) for each in histograms)
        cells = int(np.flatnonzero(source + subset).max(initial=0)) + 1
        return {
            "entity": key.entity,
            "gap": round(ks_distance(*histograms), 4),
            "edges": FINE_EDGES[np.searchsorted(FAN_OUT_CELL, np.arange(cells))].tolist(),
            "source": source[:cells].tolist(),
            "subset": subset[:cells].tolist(),
        }

    def _column(self, table: str, number: int, bins: Bins) -> Json:
        source, subset = self._with_keyless(("column", table, number))
        used = np.flatnonzero(source)
        return {
            "gap": round(total_variation(source, subset), 4),
            "labels": np.array(bins.labels, object)[used].tolist(),
            "source": source[used].tolist(),
            "subset": subset[used].tolist(),
        }

    def _both(self, name: Name, size: int = 1) -> list[Ints]:
        return [each.get(name, np.zeros(size, np.int64)) for each in (self.source, self.subset)]

    def _with_keyless(self, name: Name) -> list[Ints]:
        keyless = self.source.get((f"keyless {name[0]}", *name[1:]), 0)
        return [each + keyless for each in self._both(name)]

    def _to_lower(self, table: str) -> str | None:
        """The entity of which more nodes would help most for the fewest other rows."""
        sizes = self.sizes
        shrunk = [key.entity for key in sizes.graph.tables[table] if sizes.shares[key.entity] < 1]
        entity = next((each for each in [*sizes.sides(table), *shrunk] if sizes.shares[each] < 1), None)
        roots = [each for each in sorted(sizes.graph.ancestors(entity or "")) if sizes.shares[each] < 1]
        return min(roots, key=sizes.numbers.count, default=entity)

    def _advice(self, table: str) -> str:
        if (entity := self._to_lower(table)) is None:
            return ""
        lower = max(1, int(1 / self.sizes.shares[entity] / 3))  # a smaller step seldom shows in the gaps
        if len(self.sizes.graph.scaled) == 1:
            return f" A smaller k, such as {lower}, leaves more room."
        return f" Keep more of {entity}: in a schema, set `k = {lower}` under [entities.{entity}]."

    def _of_entity(self, name: str, entity: Json) -> str | None:
        aim = self.sizes.aim(name)
        if entity["nodes"] == entity["aim"] or abs(entity["nodes"] - aim) <= max(1, _NOTABLE_NODES * aim):
            return None
        start = f"{name} has {entity['nodes']:,} nodes for an aim of {entity['aim']:,}: "
        if entity["nodes"] > entity["aim"]:
            return start + "the included nodes, the lookups or a cycle of parents need that many."
        table = next(key.table for key in self.sizes.graph.keys if key.entity == name)
        owned = self.sizes.graph.primary_key(name)
        return start + "no more have a row among the other kept nodes." + self._advice(owned.table if owned else table)

    def _of_table(self, name: str, table: Json) -> list[str]:
        sentences, rows, aim = [], table["rows"], table["aim"]
        if table["gap"] > _NOTABLE_ROWS and abs(rows - aim) > 1:
            keyless = int(np.sum(self.source.get(("keyless rows", name), 0)))
            if rows < aim:
                why = "so few nodes do not share that many rows." + self._advice(name)
            elif 2 * keyless > rows - aim:
                why = f"all {keyless:,} rows whose keys are null are kept. A filter (`where`) can leave them out."
            else:
                why = "every row among the kept nodes is kept, and no choice with fewer was found."
            sentences.append(f"{name} has {rows:,} rows for an aim of {aim:,}: {why}")
        for key in self.sizes.graph.tables.get(name, ()):
            if (gap := table["fan_outs"].get(key.name, {}).get("gap", 0)) > _NOTABLE_DISTANCE:
                thinning = self.sizes.thinning(key)
                why = "the source's fan-outs need more nodes at the other end than are kept." + self._advice(name)
                if thinning < 1:
                    times = f"{1 / thinning:,.1f}".removesuffix(".0")
                    why = f"the table shrinks {times} times more than {key.entity} does, so each node has fewer rows."
                sentences.append(f"The fan-out of {key.entity} in {name}.{key.name} is {gap:.2f} off (KS): {why}")
        if skewed := [
            f"{column} ({each['gap']:.2f})"
            for column, each in table["columns"].items()
            if each["gap"] > _NOTABLE_DISTANCE
        ]:
            sentences.append(
                f"In {name}, these columns' distributions moved: {', '.join(skewed)}." + self._advice(name)
            )
        return sentences


def _times(count: int, aim: int) -> float:
    """The factor by which a count is off, less 1. One is added to both, so that an empty table has a gap too."""
    return round(max((count + 1) / (aim + 1), (aim + 1) / (count + 1)) - 1, 4)
