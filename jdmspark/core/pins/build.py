"""Build a graph around pins, which are edges that it should contain.

The pins are trimmed to the degrees and counted by JDM cell. The JDM is fitted to hold them, D2K builds a graph with it
(Tillman, Markopoulou, Butts and Gjoka, 2017), and swaps that keep both matrices install the pins.

Clustering and reciprocity are steered: the graph is built with invented pins, measured, and built again.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jdmspark.core.arrays import Ints
from jdmspark.core.cells import Cells
from jdmspark.core.count.mutual import mutual_pairs
from jdmspark.core.d2k.numbering import Numbering
from jdmspark.core.d2k.tasks import edge_stream
from jdmspark.core.distances import binned_shares
from jdmspark.core.measures.wedges import estimate_clustering
from jdmspark.core.pins.install import INSTALL_TASK_EDGES, install
from jdmspark.core.pins.local import Aim, LocalPins
from jdmspark.core.pins.trim import jdm_of, trim
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import EDGES, Records, endpoints, table_of
from jdmspark.core.rescale.around import fit_around
from jdmspark.core.seeds import Draw, generator
from jdmspark.core.streams import Engine, Stream

# How near to the source's figure is near enough: a share of the clustering, but no finer than its estimate's error.
_CLUSTERING_TOLERANCE, _CLUSTERING_ERROR = 0.05, 0.001
_RECIPROCITY_TOLERANCE = 0.005
# The most builds, and by how much the tolerances are divided. A graph of one block is cheap, and worth a finer aim.
_LARGE_GRAPH_EFFORT, _SMALL_GRAPH_EFFORT = (3, 1), (6, 4)
_FIRST_AIM = 0.85  # of the goal, since the edges that are left to chance add to what the pins have
_SLOPES = 0.3, 3  # a secant outside these comes from the noise of two builds, and would throw the aim far off


@dataclass(frozen=True)
class Pinning:
    """One graph to build around pins."""

    source: DegreeProfile
    plain: DegreeProfile  # the target of a run without pins
    seed: int
    preserved: Collection[str] = ()  # "clustering", "reciprocity" or both
    block: int = INSTALL_TASK_EDGES
    is_real: bool = False  # the wanted edges are the source's, so most edges will be pins

    def build(self, engine: Engine, wanted: Stream | None = None) -> tuple[list[Stream], DegreeProfile]:
        """Build it, in the form that `Engine.in_one_task` takes.

        Parameters
        ----------
        engine : Engine
        wanted : Stream, optional
            Distinct `EDGES` between node indices, which have the first claim on each node's degree.

        Returns
        -------
        list of Stream
            One stream: the `EDGES`, between ids.
        DegreeProfile
            The target that they realize, with what was measured of them. It has the DCM of `plain`.
        """
        numbering = Numbering(self.plain.dcm_cells, self.seed)
        no_pins = engine.range(0).map(lambda _: (), EDGES)
        given = engine.persist(no_pins if wanted is None else trim(engine, wanted, self.plain, self.seed))
        goals = self._goals()
        edges, target = self._steered(engine, given, numbering, goals) if goals else self._around(engine, given)
        return [edges.map(partial(renumbered, numbering.ids), EDGES)], target

    def _goals(self) -> dict[str, float]:
        """The source's figures that are to be kept. An undirected graph keeps its reciprocity by itself."""
        source, goals = self.source, {}
        if "clustering" in self.preserved and source.clustering:
            goals["clustering"] = source.clustering.value
        if "reciprocity" in self.preserved and source.reciprocity is not None and not source.undirected:
            goals["reciprocity"] = source.reciprocity
        return goals

    def _around(self, engine: Engine, pins: Stream) -> tuple[Stream, DegreeProfile]:
        """One build: its edges, between indices, and its target."""
        rng = generator(self.seed, Draw.FIT_AROUND_PINS)
        target = copy(fit_around(self.source, self.plain, jdm_of(pins, self.plain.dcm_cells), rng))
        to_indices = partial(renumbered, Numbering(target.dcm_cells, self.seed).indices)
        edges = edge_stream(engine, target, self.seed).map(to_indices, EDGES)
        in_bulk = self.is_real and target.edges > self.block
        return engine.persist(install(engine, edges, pins, target, self.seed, self.block, in_bulk=in_bulk)), target

    def _steered(
        self, engine: Engine, given: Stream, numbering: Numbering, goals: dict[str, float]
    ) -> tuple[Stream, DegreeProfile]:
        """Of several builds with invented pins beside the given ones, the nearest to the goals."""
        room = _binned(self.plain.jdm_cells) - _binned(jdm_of(given, self.plain.dcm_cells))
        local = LocalPins(numbering, np.maximum(room, 0), self.plain.undirected, self.seed, self.block)
        builds, finer = _SMALL_GRAPH_EFFORT if self.plain.edges <= self.block else _LARGE_GRAPH_EFFORT
        solvers = {
            name: _SecantSolver(goal, _tolerance(name, goal) / finer, _FIRST_AIM * goal) for name, goal in goals.items()
        }
        best: tuple[float, Stream, DegreeProfile] | None = None
        for _ in range(builds):
            aims = {name: solver.aim for name, solver in solvers.items()}
            pins = engine.persist(engine.union(given, local.around(engine, given, Aim(**aims))))
            edges, target = self._around(engine, pins)
            found = self._measure(engine, edges, target, goals)
            miss = sum(((found[name] - solver.goal) / solver.tolerance) ** 2 for name, solver in solvers.items())
            if best is None or miss < best[0]:
                engine.unpersist(*best[1:2] if best else ())
                best = miss, edges, target
            else:
                engine.unpersist(edges)
            solvers = {name: solver.after(found[name]) for name, solver in solvers.items()}
            if all(solver.aim == aims[name] for name, solver in solvers.items()):
                break
        assert best is not None
        return best[1:]

    def _measure(
        self, engine: Engine, edges: Stream, target: DegreeProfile, names: Collection[str]
    ) -> dict[str, float]:
        """The named figures of a build, which are also noted in its target."""
        found = {}
        if "clustering" in names:
            _, target.clustering = estimate_clustering(target.nodes, self.seed, engine, edges)
            found["clustering"] = target.clustering.value
        if "reciprocity" in names:
            target.mutual_edges = 2 * mutual_pairs(engine, edges).count()
            found["reciprocity"] = target.mutual_edges / target.edges
        return found


@dataclass(frozen=True)
class _SecantSolver:
    """Looks for the aim, from 0 to 1, at which a build's figure is the goal."""

    goal: float
    tolerance: float
    aim: float  # of the next build
    last: tuple[float, float] | None = None  # the aim and the figure of the build before it

    def after(self, found: float) -> _SecantSolver:
        """The next step, given the figure that the aim gave. The aim stays if that is near enough."""
        if abs(found - self.goal) <= self.tolerance:
            return self
        slope = 1.0
        if self.last and self.last[0] != self.aim:
            slope = float(np.clip((found - self.last[1]) / (self.aim - self.last[0]), *_SLOPES))
        return replace(self, aim=float(np.clip(self.aim + (self.goal - found) / slope, 0, 1)), last=(self.aim, found))


def _tolerance(name: str, goal: float) -> float:
    return max(_CLUSTERING_TOLERANCE * goal, _CLUSTERING_ERROR) if name == "clustering" else _RECIPROCITY_TOLERANCE


def _binned(jdm: Cells) -> Ints:
    """The edges in each power-of-two bin of a JDM."""
    return np.rint(binned_shares(jdm).ravel() * jdm.total).astype(np.int64) if len(jdm) else np.zeros(1, np.int64)


def renumbered(number_of: Callable[[Ints], Ints], edges: Records) -> Records:
    """The edges with other numbers for their nodes: ids for indices, or indices for ids."""
    return (table_of(src=number_of(src), dst=number_of(dst)) for src, dst in map(endpoints, edges))
