"""Each target's estimates from several runs, as one solution."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from pipeline.spans.joined import Basis, Share, joined_header
from pipeline.spans.parts import HeldTables, PartStore, Rows
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from recordings.tma_tables import TMA_TABLES, TargetSolution, append_solution, read_solutions


class _Collector:
    """Takes a file's rows into memory."""

    def __init__(self) -> None:
        self.rows = {name: [np.zeros((0, *t.shape), t.dtype)] for name, t in TMA_TABLES.items()}

    def append(self, table: str, rows: Rows) -> None:
        self.rows[table].append(rows)

    def commit(self) -> None:
        """Memory needs no flushing."""


def joined_solutions(
    shares: Sequence[Share], store: PartStore, basis: Basis, most_states: int | None
) -> HeldTables:
    """The tables of one ``tma.h5``, with what the newest run says of each target.

    Beyond `most_states`, evenly spaced ones are kept, and each run's last.
    """
    header, by_target = joined_header(shares, basis), defaultdict(list)
    n_states = sum(share.part.counts["states"] for share in shares)
    step = math.ceil(n_states / most_states) if most_states else 1
    for share in shares:
        for solution in _in_span(share, store, header, step):
            by_target[solution.target_id].append(solution)
    collector = _Collector()
    for own in by_target.values():
        states = np.concatenate([solution.states for solution in own])
        manoeuvres = np.concatenate([solution.manoeuvres for solution in own])
        append_solution(collector, replace(own[-1], states=states, manoeuvres=manoeuvres))
    tables = {name: np.concatenate(rows) for name, rows in collector.rows.items()}
    return HeldTables(shares[-1].part.path, header, tables)


def _in_span(share: Share, store: PartStore, header: Header, step: int) -> Iterator[TargetSolution]:
    """Without any estimates from before the run's own bearings, which the run before has."""
    part, span = share.part, store.span
    with closing(part):
        tables = {name: part.stored(name, 0, count) for name, count in part.counts.items()}
    if bearings := store.part(RunFolder(part.path.parent), "bearings"):
        with closing(bearings):
            ends_s = bearings.ends_s("bearings")
        # A millisecond covers the rounding of a time since 1970.
        span = replace(span, first_s=max(span.first_s, ends_s[0] - 1e-3 if ends_s else math.inf))
    for solution in read_solutions(HeldTables(part.path, part.header, tables)):
        states, manoeuvres, diverged_s = solution.states, solution.manoeuvres, solution.diverged_s
        states = states[span.holds(part.start_s or 0, states["time_s"])][::-step][::-1].copy()
        manoeuvres = manoeuvres[span.holds(part.start_s or 0, manoeuvres["detected_s"])]
        if len(states):
            yield replace(
                solution,
                states=share.converted(states, header),
                manoeuvres=share.converted(manoeuvres, header),
                diverged_s=None if diverged_s is None else diverged_s + share.shift_s,
            )
