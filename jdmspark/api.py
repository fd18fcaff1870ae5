"""The library's functions. They use the caller's session, never stop or reconfigure it, and leave nothing cached.

Each stage's start and time go to the `jdmspark` logger at level INFO. The examples assume `import jdmspark` and a
SparkSession named `spark`. Each function imports what it runs, so that those that need no Spark work without PySpark.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import fspath
from typing import TYPE_CHECKING, Any, Union

from jdmspark.core import profile as core
from jdmspark.core.limits import MAX_DRIVER_EDGES
from jdmspark.core.rescale.request import Size, checked_seed
from jdmspark.errors import InputError
from jdmspark.pipeline.drafting import Draft, DraftOptions, DraftReading, draft
from jdmspark.pipeline.request import CompareOptions, Gates, PlanOptions, ProfileOptions, SampleOptions
from jdmspark.pipeline.results import Comparison, Plan, Profile, Sample, Verdict
from jdmspark.pipeline.run import AnyPath, Run
from jdmspark.pipeline.source import Source
from jdmspark.pipeline.subset import inputs, jobs
from jdmspark.pipeline.subset.request import GapGates, SubsetOptions
from jdmspark.pipeline.subset.results import Subset
from jdmspark.storage.read.request import ReadOptions
from jdmspark.storage.schemas import is_schema
from jdmspark.storage.subsets import edge_table_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

Column = Union[str, int, None]  # a name, or a position from 1
Graph = Union["DataFrame", Sample, Subset]


def read(spark: SparkSession, path: AnyPath, **options: Any) -> DataFrame:
    """Open an edge table as the commands do, finding its format, dialect and endpoints.

    Parameters
    ----------
    spark : SparkSession
        A classic session, not Spark Connect.
    path : str or path-like
        A file, folder or glob, a stored sample, or ``table:NAME`` for a table of the catalog.
    **options
        The commands' reading flags, with underscores: `src`, `dst`, `format`, `where`, `header`, `delimiter`,
        `undirected`, `bipartite` and the others that `jdmspark sample --help` lists under "reading INPUT".

    Returns
    -------
    DataFrame
        All the table's columns; each row in both directions if it is undirected. The other functions know its
        endpoints and sides, also after a filter.

    Raises
    ------
    InputError
        If an option is unknown, or the table is missing, damaged or ambiguous.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("follows.csv").write_text("follower;followee;year\\nann;bo;2020\\nbo;cy;2021\\n")
    >>> jdmspark.read(spark, "follows.csv").columns
    ['follower', 'followee', 'year']
    """
    from jdmspark.pipeline.frames import frame_of

    reading = _reading("read", options)
    with Run(spark) as run:
        run.require_files("`read`")
        source = Source(run, path, reading, all_columns=True)
        source.require_edges("`read`")
        return frame_of(source.opened)


def profile(
    edges: DataFrame,
    *,
    src: Column = None,
    dst: Column = None,
    keep_self_loops: bool = False,
    drop_nulls: bool = False,
    preserve: str | Sequence[str] | None = None,
    undirected: bool = False,
    bipartite: bool | None = None,
) -> Profile:
    """Count a graph's joint degree matrix (JDM) and degree correlation matrix (DCM).

    A profile is all that `plan` and a plain `sample` need, so count a large graph once and pass its profile on.

    Parameters
    ----------
    edges : DataFrame
        One row for each edge. Loops and repeated edges are left out, and counted in the result's `dropped`.
    src, dst : str or int, optional
        The endpoint columns, by name or by position from 1. By default those that `read` chose, else those with
        well-known names such as `src` and `dst`, else the first two.
    drop_nulls : bool, default False
        Drop and count the rows with a null endpoint, which are otherwise an error.
    undirected : bool, default False
        Take each row for an edge in both directions.
    bipartite : bool, optional
        Whether the two columns name different things, such as users and items, so that equal ids are two nodes.
    keep_self_loops : bool, default False
        Count loops as edges. Such a profile cannot be sampled.
    preserve : str or list of str, optional
        Also measure "reciprocity", "clustering" or both, which a sample needs in order to keep them.

    Returns
    -------
    Profile
        The two matrices, on the driver.

    Raises
    ------
    InputError
        If the endpoints cannot be found, one is null, or the table has no edges.

    Examples
    --------
    >>> star = spark.range(1, 4).selectExpr("0L AS src", "id AS dst")
    >>> counted = jdmspark.profile(star)
    >>> counted.nodes, counted.edges
    (4, 3)
    >>> int(counted.jdm.toarray()[3, 1])  # the edges from out-degree 3 to in-degree 1
    3
    """
    given = dict(locals())
    from jdmspark.pipeline import planning

    with _run_on(edges) as run:
        return planning.profile(run, Source(run, edges, ReadOptions.among(given)), ProfileOptions.among(given))


def plan(
    table: DataFrame | Profile | AnyPath | Mapping[str, Any],
    /,
    k: float | Iterable[float],
    *,
    seed: int = 0,
    method: str = "balanced",
    max_saturation: float = 0.05,
    src: Column = None,
    dst: Column = None,
    drop_nulls: bool = False,
    undirected: bool = False,
    bipartite: bool | None = None,
    strict: bool = False,
    scratch: AnyPath | None = None,
) -> Plan:
    """Predict the size and fidelity of a plain sample at each k, or of a schema's subset, and build nothing.

    Parameters
    ----------
    table : DataFrame, Profile, path or dict
        The graph to sample; a profile needs no Spark. Or the schema to subset, as `subset` takes it.
    k : float or iterable of float
        The factors to try.
    seed : int, default 0
        One seed gives one result, on any cluster.
    method : {"balanced", "paper", "ceil", "round", "floor"}, default "balanced"
        How the matrices are rescaled. The default meets the size that was asked for. The others are the published
        method and its three roundings, for comparison: they may miss the size, or find no graph.
    max_saturation : float, default 0.05
        The most saturation (see `Sample`) that the result's `largest_k` may have.
    src, dst : str or int, optional
        The endpoint columns, by name or by position from 1. By default those that `read` chose, else those with
        well-known names such as `src` and `dst`, else the first two.
    drop_nulls : bool, default False
        Drop and count the rows with a null endpoint, which are otherwise an error.
    undirected : bool, default False
        Take each row for an edge in both directions.
    bipartite : bool, optional
        Whether the two columns name different things, such as users and items, so that equal ids are two nodes.
    strict : bool, default False
        For a schema: as for `subset`.
    scratch : str or path, optional
        For a schema: as for `subset`.

    Returns
    -------
    Plan
        An entry for each k. A k that cannot be sampled has its reason there, and raises nothing.
        For a schema, k is at least 1, and `largest_k` is the largest at which nothing falls short.

    Raises
    ------
    InputError
        If an option is out of range, or the table cannot be counted.

    Examples
    --------
    >>> ring = jdmspark.Profile(jdm=[[0, 0], [0, 100]], dcm=[[0, 0], [0, 100]])
    >>> forecast = jdmspark.plan(ring, [2, 10, 1000])
    >>> forecast.largest_k
    10
    """
    given = locals() | {"k": list(k) if isinstance(k, Iterable) else [k]}
    from jdmspark.pipeline import planning

    options, reading = PlanOptions.among(given), ReadOptions.among(given)
    if isinstance(table, Mapping) or is_schema(table):
        with Run(inputs.session_of(table), scratch=scratch) as run:
            return jobs.plan(run, inputs.SubsetInput(run, table, reading), options)
    with _run_on(table) as run:
        return planning.plan(run, Source(run, table, reading), options)


def sample(
    table: DataFrame | Profile,
    /,
    k: float | None = None,
    *,
    nodes: int | None = None,
    edges: int | None = None,
    seed: int = 0,
    method: str = "balanced",
    src: Column = None,
    dst: Column = None,
    drop_nulls: bool = False,
    preserve: str | Sequence[str] | None = None,
    source_ids: bool = False,
    keep_columns: bool = False,
    real: bool = False,
    undirected: bool = False,
    bipartite: bool | None = None,
    max_degree_distance: float | None = None,
    max_dcm_distance: float | None = None,
    max_jdm_distance: float | None = None,
    max_saturation: float | None = None,
    scratch: AnyPath | None = None,
) -> Sample:
    """Build a simple graph k times smaller, or larger, with the degree structure of `table`.

    The graph's joint degree matrix (JDM) and degree correlation matrix (DCM) are counted and divided by k, and a
    random graph with exactly those matrices is built. Its nodes and edges are made up unless `real` is set.

    Parameters
    ----------
    table : DataFrame or Profile
        One row for each edge; loops and repeats are left out. A profile is sampled in the active session, and
        cannot serve `source_ids`, `keep_columns` or `real`.
    k : float, optional
        How many times smaller: 10 is a tenth, 1 a twin and 0.5 double. Give one of `k`, `nodes` and `edges`.
    nodes, edges : int, optional
        The size to aim at, in place of `k`.
    seed : int, default 0
        One seed gives one result, on any cluster.
    method : {"balanced", "paper", "ceil", "round", "floor"}, default "balanced"
        How the matrices are rescaled. The default meets the size that was asked for. The others are the published
        method and its three roundings, for comparison: they may miss the size, or find no graph.
    src, dst : str or int, optional
        The endpoint columns, by name or by position from 1. By default those that `read` chose, else those with
        well-known names such as `src` and `dst`, else the first two.
    drop_nulls : bool, default False
        Drop and count the rows with a null endpoint, which are otherwise an error.
    undirected : bool, default False
        Take each row for an edge in both directions.
    bipartite : bool, optional
        Whether the two columns name different things, such as users and items, so that equal ids are two nodes.
    preserve : str or list of str, optional
        Also keep "reciprocity", "clustering" or both, as nearly as the matrices allow.
    source_ids : bool, default False
        Tie each node to a real one of like degrees, in the column `source_id` of the result's `nodes`.
    keep_columns : bool, default False
        Also give `rows`: the edges in the schema of `table`, with other columns taken from real rows. Implies
        `source_ids`.
    real : bool, default False
        Choose real nodes, and keep as many of their real rows as the matrices have room for. Implies `keep_columns`,
        and needs k of 1 or more.
    max_degree_distance, max_dcm_distance, max_jdm_distance, max_saturation : float, optional
        Quality gates: caps from 0 to 1 on the figures of the result's `fidelity`.
    scratch : str or path, optional
        A folder that every executor can write. Intermediate tables go there as files, and nothing is cached. The
        result's DataFrames read them, so they stay; its summary names the folder to delete afterwards.

    Returns
    -------
    Sample
        With the lazy DataFrames `edges`, `nodes` and `rows`, and `summary()` and `save(path)`. With `source_ids`,
        `keep_columns` or `real` they read `table` again when they are used, so it must not change meanwhile.

    Raises
    ------
    InputError
        If an option is wrong, or the table cannot be counted.
    NotRealizableError
        If no simple graph has the rescaled matrices.
    CheckFailedError
        If a quality gate is missed.

    See Also
    --------
    plan : The size and fidelity at each k, before anything is built.

    Notes
    -----
    Each stage and its time go to the `jdmspark` logger; ``logging.basicConfig(level=logging.INFO)`` shows them.

    References
    ----------
    B. Tillman, A. Markopoulou, C. T. Butts and M. Gjoka, "Construction of Directed 2K Graphs", KDD 2017.

    Examples
    --------
    >>> ring = spark.range(20).selectExpr("id AS src", "(id + 1) % 20 AS dst")
    >>> half = jdmspark.sample(ring, k=2)
    >>> half
    Sample(nodes=10, edges=10)
    >>> half.edges.count()
    10
    """
    given = dict(locals())
    from jdmspark.pipeline import sampling

    options, gates = SampleOptions.among(given), Gates.among(given)
    with _run_on(table, scratch=scratch) as run:
        source = Source(run, table, ReadOptions.among(given), all_columns=options.keep_columns)
        return sampling.sample(run, source, options, gates)


def subset(
    table_or_schema: DataFrame | AnyPath | Mapping[str, Any],
    /,
    k: float | None = None,
    *,
    nodes: int | None = None,
    seed: int = 0,
    include: str | Iterable[Any] | Mapping[str, Iterable[Any]] | None = None,
    strict: bool = False,
    vertices: DataFrame | AnyPath | None = None,
    vertex_id: str | None = None,
    output_format: str = "source",
    max_rows_gap: float | None = None,
    max_nodes_gap: float | None = None,
    max_fan_out_gap: float | None = None,
    max_jdm_gap: float | None = None,
    max_column_gap: float | None = None,
    spark: SparkSession | None = None,
    scratch: AnyPath | None = None,
    **reading: Any,
) -> Subset:
    """Keep 1/k of a table, or of a whole schema: only real rows, whose keys all join, in the source's shape.

    1/k of each entity's nodes are kept, with every row whose keys are all kept or null. The nodes are chosen so that
    each table's size, each key's fan-out, which degrees link to which, and each column come as near to the source's
    as they can. The result says how near.

    Parameters
    ----------
    table_or_schema : DataFrame, path or dict
        One edge table, as a DataFrame or as `read` would take it. Or a schema: the path of a ``.toml`` file, or a
        dict of the same form, in which a table's "path" may be a DataFrame. On Spark Connect, give DataFrames.
    k : float, optional
        How many times smaller, at least 1. Give one of `k` and `nodes`.
    nodes : int, optional
        The number of nodes to keep, of all the entities that shrink together.
    seed : int, default 0
        One seed gives one subset, on any cluster and however the rows are stored.
    include : list, dict or str, optional
        Ids that must be kept, as ``{"user": [17, 42]}`` or ``["user:17"]``; with one entity, as ``[17, 42]``.
    strict : bool, default False
        Never keep an entity beyond 1/k. Otherwise that is done where a table would get under two thirds of its aim.
    vertices : DataFrame or path, optional
        Beside one edge table: a table with one row for each node, as in GraphFrames.
    vertex_id : str, optional
        The key of `vertices`, if that is not "id".
    output_format : {"source", "parquet"}, default "source"
        How `save` writes the tables into a folder. A DataFrame is always written as Parquet.
    max_rows_gap, max_nodes_gap, max_fan_out_gap, max_jdm_gap, max_column_gap : float, optional
        Quality gates: caps on the result's `gaps`.
    spark : SparkSession, optional
        By default that of the DataFrames, else the active one.
    scratch : str or path, optional
        A folder that every executor can write. Intermediate tables go there as files, and nothing is cached.
    **reading
        The options of `read`, such as `src`, `dst`, `undirected` and `bipartite`. With a schema, they hold for each
        table that does not set its own.

    Returns
    -------
    Subset
        With the lazy DataFrames `rows`, `tables` and `nodes`, and `gaps`, `summary()` and `save(path)`.

    Raises
    ------
    InputError
        If an option or the schema is wrong, a table cannot be read, or an included id does not exist.
    CheckFailedError
        If a quality gate is missed.

    See Also
    --------
    plan : Each table's size at several k.
    sample : A graph with exact degree matrices, at the price of made-up edges.

    Examples
    --------
    >>> users = spark.range(100)
    >>> orders = spark.range(300).selectExpr("id AS number", "id % 100 AS buyer")
    >>> tables = {
    ...     "users": {"path": users, "keys": {"id": "user"}, "primary": "id"},
    ...     "orders": {"path": orders, "keys": {"buyer": "user"}},
    ... }
    >>> fifth = jdmspark.subset({"tables": tables}, k=5, include=[17])
    >>> fifth
    Subset(k=5, tables=2, rows=80)
    >>> fifth.tables["orders"].where("buyer = 17").count()
    3
    """
    given = dict(locals())

    options, gates = replace(SubsetOptions.among(given), include=include), GapGates.among(given)
    with Run(spark or inputs.session_of(table_or_schema), scratch=scratch) as run:
        tables = inputs.SubsetInput(run, table_or_schema, _reading("subset", reading), include, vertices, vertex_id)
        return jobs.subset(run, tables, options, gates)


def compare(
    table: Graph,
    other: Graph,
    /,
    *,
    seed: int = 0,
    max_driver_edges: int = MAX_DRIVER_EDGES,
    scratch: AnyPath | None = None,
) -> Comparison:
    """Measure two graphs side by side: degrees, reciprocity, clustering, components, paths and more.

    Parameters
    ----------
    table, other : DataFrame, Sample or Subset
        The graphs. A DataFrame's endpoints are those that `read` chose, or are found as `profile` finds them. A subset
        must have just one table of edges.
    seed : int, default 0
        For the measures that are estimated from a random sample.
    max_driver_edges : int, optional
        The measures that need a whole graph on the driver are skipped for a graph of more edges.
    scratch : str or path, optional
        A folder that every executor can write. Intermediate tables go there as files, and nothing is cached.

    Returns
    -------
    Comparison
        The `distances` between the graphs' degree structures, and the `measures` of each.

    Raises
    ------
    InputError
        If either graph cannot be counted.

    Examples
    --------
    >>> ring = spark.range(20).selectExpr("id AS src", "(id + 1) % 20 AS dst")
    >>> smaller = spark.range(10).selectExpr("id AS src", "(id + 1) % 10 AS dst")
    >>> gaps = jdmspark.compare(ring, smaller)
    >>> gaps.distances["jdm_tv"]
    0.0
    """
    options = CompareOptions.among(locals())
    from jdmspark.pipeline import comparing

    def edges_of(graph: Graph) -> tuple[DataFrame, ReadOptions]:
        if isinstance(graph, Sample):
            return graph.edges, ReadOptions(bipartite=graph.target.bipartite)
        if isinstance(graph, Subset):
            name, reading = edge_table_of(graph.manifest, ReadOptions(drop_nulls=True))
            return graph.tables[name], reading
        return graph, ReadOptions()

    first, second = edges_of(table), edges_of(other)
    with _run_on(first[0], scratch=scratch) as run:
        return comparing.compare(run, Source(run, *first), Source(run, *second), options)


def verify(spark: SparkSession, path: AnyPath) -> Verdict:
    """Count a stored sample or subset again, and check it against its manifest.

    A sample must have exactly its target's matrices. A subset must have the files that were written, the manifest's
    rows and nodes, the included ids, and no more dangling keys than its source had.

    Parameters
    ----------
    spark : SparkSession
        A classic session, not Spark Connect.
    path : str or path-like
        A folder that `save` or a command wrote, or a subset's ``table:DATABASE``.

    Returns
    -------
    Verdict
        False as a condition if there are `differences`, which raise nothing.

    Raises
    ------
    InputError
        If `path` is not a whole stored sample or subset.

    Examples
    --------
    >>> ring = jdmspark.Profile(jdm=[[0, 0], [0, 100]], dcm=[[0, 0], [0, 100]])
    >>> jdmspark.sample(ring, k=10).save("tenth")
    >>> verdict = jdmspark.verify(spark, "tenth")
    >>> verdict
    Verdict(ok=True)
    """
    from jdmspark.pipeline import loading

    with Run(spark) as run:
        return loading.verify(run, path)


def load(path: AnyPath, spark: SparkSession | None = None) -> Profile | Sample | Subset | Comparison:
    """Open a result that `save` or a command stored.

    Parameters
    ----------
    path : str or path-like
        The result's folder, or a subset's ``table:DATABASE``.
    spark : SparkSession, optional
        By default the active session. Only a result with tables, or a remote path, needs one.

    Returns
    -------
    Profile, Sample, Subset or Comparison
        Whichever the folder holds.

    Raises
    ------
    InputError
        If the folder is not a whole result, or a newer jdmspark wrote it in a newer format.

    Examples
    --------
    >>> ring = jdmspark.Profile(jdm=[[0, 0], [0, 100]], dcm=[[0, 0], [0, 100]])
    >>> ring.save("ring")
    >>> jdmspark.load("ring") == ring
    True
    """
    from jdmspark.pipeline import loading

    with Run(spark) as run:
        return loading.load(run, path)


def draft_schema(spark: SparkSession, tables: AnyPath, *, dbt: AnyPath | None = None, **options: Any) -> Draft:
    """Propose the schema of a set of tables, for `subset`: which columns are keys, and of what.

    Keys that the catalog or dbt declares are taken as they are. The others are guessed from the columns' names, their
    uniqueness, and which columns hold each other's values. That takes two to four scans, and no shuffle of the rows.

    Parameters
    ----------
    spark : SparkSession
        For a folder, a classic session.
    tables : str or path-like
        A folder with a file or a subfolder for each table, or ``table:DATABASE``.
    dbt : str or path-like, optional
        A dbt manifest.json, whose `relationships` and `unique` tests declare keys.
    **options
        How to read every table of a folder: `format`, `header`, `delimiter`, `comment`, `quote` and `null`.

    Returns
    -------
    Draft
        With the text of a schema.toml in `toml`, and the same as a dict in `schema`. Review it before you use it.

    Raises
    ------
    InputError
        If no table can be opened, or `dbt` is not a dbt manifest. One table that cannot is left out, with a note.

    Examples
    --------
    >>> import tempfile
    >>> shop = tempfile.mkdtemp()
    >>> spark.range(20).write.parquet(f"{shop}/users")
    >>> spark.range(50).selectExpr("id % 20 AS user_id").write.parquet(f"{shop}/orders")
    >>> draft = jdmspark.draft_schema(spark, shop)
    >>> draft.schema["tables"]["orders"]["keys"]
    {'user_id': 'user'}
    """
    if unknown := sorted(options.keys() - DraftReading.declared().keys()):
        raise InputError(
            f"`draft_schema` has no option {unknown[0]!r}. Choose from: {', '.join(DraftReading.declared())}."
        )
    with Run(spark) as run:
        return draft(run, tables, DraftOptions(fspath(dbt) if dbt else None), DraftReading.among(options))


def rescale(
    source: core.DegreeProfile,
    k: float | None = None,
    *,
    nodes: int | None = None,
    edges: int | None = None,
    seed: int = 0,
    method: str = "balanced",
) -> Profile:
    """Divide a profile by k, so that a simple graph still has the result. Needs no Spark.

    This is the middle step of `sample`, between `profile` and `construct`.

    Parameters
    ----------
    source : Profile
        The profile to scale.
    k : float, optional
        How many times smaller: 10 is a tenth, 1 a twin and 0.5 double. Give one of `k`, `nodes` and `edges`.
    nodes, edges : int, optional
        The size to aim at, in place of `k`.
    seed : int, default 0
        One seed gives one result, on any cluster.
    method : {"balanced", "paper", "ceil", "round", "floor"}, default "balanced"
        How the matrices are rescaled. The default meets the size that was asked for. The others are the published
        method and its three roundings, for comparison: they may miss the size, or find no graph.

    Returns
    -------
    Profile
        The target, which `construct` can build.

    Raises
    ------
    InputError
        If the size is missing or out of range.
    NotRealizableError
        If no simple graph has the rescaled matrices.

    Examples
    --------
    >>> ring = jdmspark.Profile(jdm=[[0, 0], [0, 100]], dcm=[[0, 0], [0, 100]])
    >>> jdmspark.rescale(ring, k=4).edges
    25
    """
    from jdmspark.core.rescale import pipeline

    return Profile.of(pipeline.rescale(source, Size(k, nodes, edges), seed=seed, method=method).target)


def construct(
    spark: SparkSession, target: core.DegreeProfile, seed: int = 0, *, reciprocity: float | None = None
) -> DataFrame:
    """Build a random simple graph with exactly the target's two matrices.

    Parameters
    ----------
    spark : SparkSession
        The session whose executors build the edges.
    target : Profile
        From `profile` or `rescale`, or made by hand.
    seed : int, default 0
        One seed gives one result, on any cluster.
    reciprocity : float, optional
        The share of mutual edges to aim at, from 0 to 1. The graph gets as near as swaps that keep the matrices can.

    Returns
    -------
    DataFrame
        `src` and `dst`, with node ids from 0. It is lazy, and gives the same rows every time.

    Raises
    ------
    InputError
        If the seed or the reciprocity is out of range.
    NotRealizableError
        If no simple graph has the target's matrices.

    Examples
    --------
    >>> pair = jdmspark.Profile(jdm=[[0, 0], [0, 2]], dcm=[[0, 0], [0, 2]])
    >>> sorted(map(tuple, jdmspark.construct(spark, pair).collect()))
    [(0, 1), (1, 0)]
    """
    from jdmspark.core.conditions import require_buildable
    from jdmspark.spark.construction import as_table, build_edges

    require_buildable(target)
    if reciprocity is not None and not 0 <= reciprocity <= 1:
        raise InputError(f"reciprocity is a share of the edges, from 0 to 1, not {reciprocity!r}.")
    return as_table(build_edges(spark, target, checked_seed(seed), reciprocity=reciprocity), target.edges)


def _reading(function: str, options: dict[str, Any]) -> ReadOptions:
    """The reading options among a function's further keyword arguments, which may hold nothing else."""
    if unknown := sorted(options.keys() - ReadOptions.declared().keys()):
        names = ", ".join(ReadOptions.declared())
        raise InputError(f"`{function}` has no option {unknown[0]!r}. Those for reading a table are: {names}.")
    positions = {end: f"position:{options[end]}" for end in ("src", "dst") if isinstance(options.get(end), int)}
    return ReadOptions.among(options | positions)


def _run_on(table: Any, scratch: AnyPath | None = None) -> Run:
    """A run in a DataFrame's own session, or for a profile in the active one. A pandas DataFrame is refused."""
    if not (hasattr(table, "mapInArrow") or hasattr(table, "jdm_cells")):
        raise InputError(
            f"Expected a Spark DataFrame of edges, not a {type(table).__name__}. `jdmspark.read` gives one."
        )
    return Run(getattr(table, "sparkSession", None), scratch=scratch)
