"""From a run's bearings to the targets to solve: mixed transmitters apart, and noise left out."""

import logging
import re
import string
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.tma import SeparationSettings
from pipeline.tma.separation_findings import ALL_NOISE, left_out_findings, split_findings
from pipeline.tma.solving import Solved, Solver, log_of
from recordings.bearing_tables import NOISE_SIGMA_DEG, BearingMeta, Bearings
from recordings.tma_tables import LEFT_OUT
from tracking.bearings_only.log import log_order
from tracking.transmitters.separation import NOISE, Separation, separate
from tracking.transmitters.turns import Indices

_FREQUENCY = re.compile(r"[\d.]+ MHz")
_LOGS_TOLD = 5
#: A frequency is a target if it has this many bearings, or this share of the busiest one's.
_LEAST_ON_CHANNEL, _LEAST_OF_BUSIEST = 6, 0.1
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Target:
    """The bearings of one transmitter, and what the others in its log have shown.

    Attributes
    ----------
    origin
        The name that its bearings have in the run.
    numbers
        Where its `rows` are in the run's bearings.
    still
        Whether it is one of several, and was seen to stand still.
    bias_deg : shape (n,), or None
        What to take from each bearing; `bias_sigma_rad` is what may be left.
    """

    name: str
    origin: str
    rows: NDArray[Any]
    numbers: Indices
    findings: tuple[str, ...] = ()
    still: bool = False
    bias_deg: NDArray[np.float64] | None = None
    bias_sigma_rad: float | None = None


def find_targets(
    bearings: Bearings, usable: NDArray[np.bool_], settings: SeparationSettings, *, named: bool
) -> list[Target]:
    """The targets of the usable rows. With `named`, every name is known to be one transmitter's."""
    meta, targets = bearings.meta, []
    for name, numbers in _as_labelled(bearings, np.flatnonzero(usable)):
        whole = Target(name, name, bearings.rows[numbers], numbers)
        # A frequency may be shared, and "1" is what a log with no names is given.
        unlabelled = not named and (meta.targets == ("1",) or _FREQUENCY.fullmatch(name))
        count = settings.transmitters or (None if unlabelled else 1)
        targets += _parts(whole, count, meta) if settings.separate else [whole]
    return targets


def _as_labelled(bearings: Bearings, numbers: Indices) -> list[tuple[str, Indices]]:
    """Each name with its rows. Emitters that were measured at once go by their frequencies."""
    rows = bearings.rows
    channels_hz = rows["channel_hz"][numbers] if "channel_hz" in (rows.dtype.names or ()) else None
    if channels_hz is None or np.isnan(channels_hz).any():
        parts = _grouped(numbers, rows["target"][numbers])
        return [(bearings.meta.targets[target], own) for target, own in parts]
    parts = _grouped(numbers, channels_hz.round(-2))
    least = min(_LEAST_ON_CHANNEL, _LEAST_OF_BUSIEST * max(len(own) for _, own in parts))
    kept = [(f"{hz / 1e6:.4f} MHz", own) for hz, own in parts if len(own) >= least]
    if rare := len(parts) - len(kept):
        _log.warning("left out the bearings of %d of the frequencies, as too few", rare)
    return kept


def _grouped(numbers: Indices, keys: NDArray[Any]) -> list[tuple[Any, Indices]]:
    order = np.argsort(keys, kind="stable")
    values, starts = np.unique(keys[order], return_index=True)
    return list(zip(values, np.split(numbers[order], starts[1:]), strict=True))


def part_names(name: str, count: int) -> tuple[str, ...]:
    """The names of the transmitters that a target's bearings turn out to be of."""
    stem = "" if name == "1" else f"{name} "
    return tuple(stem + letter for letter in string.ascii_uppercase[:count])


def owners_of(targets: list[Target], count: int) -> NDArray[np.int32]:
    """The number of each of a run's `count` bearings' target, or `LEFT_OUT`."""
    owners = np.full(count, LEFT_OUT, np.int32)
    for number, target in enumerate(targets):
        owners[target.numbers] = number
    return owners


def separation_lines(targets: list[Target]) -> list[str]:
    """The findings of each log that was shared out, once each, for the summary."""
    said = {target.origin: target.findings for target in targets if target.findings}
    alone = len({target.origin for target in targets}) == 1
    lines = [
        line if alone else f"{' '.join(name[:60].split())}: {line}"
        for name, findings in list(said.items())[:_LOGS_TOLD]
        for line in findings
    ]
    more = len(said) - _LOGS_TOLD
    return lines + [f"The report has such findings for {more} more."] * (more > 0)


def solve_targets(solver: Solver, targets: list[Target]) -> list[Solved]:
    """Solve each with what its separation found."""
    return [_solve(solver, target) for target in targets]


def _solve(solver: Solver, target: Target) -> Solved:
    options = solver.options
    told_moving = options.speed_prior_mps or options.speed_limits_mps
    if target.still and solver.method == "auto" and not told_moving:
        solver = replace(solver, method="fix")
    if options.bias_sigma_rad is None and solver.method in ("auto", "fix"):
        solver = replace(solver, options=replace(options, bias_sigma_rad=target.bias_sigma_rad))
    return solver.solve(target.name, target.rows, target.bias_deg)


def _parts(whole: Target, count: int | None, meta: BearingMeta) -> list[Target]:
    rows = whole.rows
    heard = np.flatnonzero(rows["sigma_deg"] != NOISE_SIGMA_DEG)
    if not len(heard):
        return [replace(whole, findings=(ALL_NOISE,))]
    heard = heard[log_order(rows["time_s"][heard], rows["sensor"][heard])[0]]
    found = separate(log_of(rows[heard]), count)
    label = np.full(len(rows), NOISE)
    label[heard] = found.label
    if label.max() < 0:
        return [replace(whole, findings=(ALL_NOISE,))]
    left_out = left_out_findings(rows, label, found.reflectors_m, meta)
    if len(found.positions_m) == 1:
        own = label == 0
        said = split_findings(found, count, ()) + left_out
        return [replace(whole, rows=rows[own], numbers=whole.numbers[own], findings=said)]
    return _several(whole, found, heard, count, left_out)


def _several(
    whole: Target,
    found: Separation,
    heard: Indices,
    count: int | None,
    left_out: tuple[str, ...],
) -> list[Target]:
    names = part_names(whole.name, len(found.positions_m))
    said = split_findings(found, count, names) + left_out
    parts = []
    for number, name in enumerate(names):
        mine = np.flatnonzero(found.label == number)
        mine = mine[np.argsort(heard[mine])]
        target = Target(
            name=name,
            origin=whole.name,
            rows=whole.rows[heard[mine]],
            numbers=whole.numbers[heard[mine]],
            findings=said,
            still=bool(np.isfinite(found.positions_m[number]).all()),
            bias_deg=np.degrees(found.bias_rad[mine]),
            bias_sigma_rad=float(found.bias_sd_rad[mine].max()),
        )
        parts.append(target)
    return parts
