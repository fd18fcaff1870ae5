"""What writes docs/performance.md and the README's figures of speed. Run it with `python -m scripts.benchmark`.

How the figures are taken:

- DuckDB gets all the memory it wants, or at 400M edges a `memory_limit` of 8 GB. There the script stops unless
  jdmspark's processes together stay under 8 GB. The page cache is not held for either.
- The plain Spark job caches its edges in half the machine's memory.
- A contender's start-up is its time on 1,000 edges.
- The runs on Epinions, 40 tables and CSV, the empty session, construction, DuckDB, `profile` and the options at 100M
  edges are medians of three, taken in turns. DuckDB gets one turn if that takes over five minutes. The others are
  single runs.
- Each run prints the share of the cores' time that a virtual machine's host gave to others. Repeat one where that is
  more than a few percent.
- Construction is timed inside its process, best of three, against NetworkX's `directed_joint_degree_graph`. Both get
  the allocator settings of jdmspark's workers.
- The driver's bytes are the peak of a process that unpacks the collected cells of a generated profile, rescales it and
  pickles the blueprint.
"""
