"""Row layouts of ``tma.h5``: where each target was, as estimated from its bearings.

Positions are east and north in the frame of ``bearings.h5``, whose ``header.meta`` (origin, start
time) carries over. The state order is east, north, east velocity, north velocity. NaN means not
estimated.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.facts import Facts
from recordings.stage_file import RowWriter, StageReader, Table

MAX_MODES = 8

#: One row per bearing time of a target. The observer and ``bearing_deg`` (as measured) are those of
#: the first sensor at that time, and ``range_m`` is from that observer. ``bound_range_m`` is the
#: Cramér-Rao bound along the estimated track, infinite while range is unobservable. ``noise_deg``
#: is the bearing noise that the filter used or found, and ``outlier`` marks a bearing it rejected.
STATE = np.dtype(
    [
        ("time_s", "f8"),
        ("east_m", "f8"),
        ("north_m", "f8"),
        ("v_east_mps", "f8"),
        ("v_north_mps", "f8"),
        ("covariance", "f8", (4, 4)),
        ("range_m", "f8"),
        ("sigma_range_m", "f8"),
        ("bound_range_m", "f8"),
        ("observer_east_m", "f8"),
        ("observer_north_m", "f8"),
        ("bearing_deg", "f8"),
        ("noise_deg", "f4"),
        ("mode_probability", "f4", (MAX_MODES,)),
        ("manoeuvre", "u1"),
        ("outlier", "u1"),
    ]
)

#: A manoeuvre began at ``time_s`` and was noticed at ``detected_s``, the row whose ``manoeuvre`` is
#: 1. Its size is the change of velocity across the line of sight, positive clockwise.
MANOEUVRE = np.dtype(
    [
        ("time_s", "f8"),
        ("detected_s", "f8"),
        ("cross_speed_change_mps", "f8"),
        ("statistic", "f8"),
    ]
)

_TARGET = np.dtype([("n_states", "i8"), ("n_manoeuvres", "i8"), ("n_text_bytes", "i8")])

#: In ``owners``, a bearing that no target was given.
LEFT_OUT = -1

TMA_TABLES = {
    "targets": Table(_TARGET),
    "states": Table(STATE),
    "manoeuvres": Table(MANOEUVRE),
    "owners": Table("i4", units="for each row of bearings.h5: its place in `owner_names`, or -1"),
    "text": Table("u1", units="UTF-8: one JSON object per target, with its name and findings"),
}


@dataclass(frozen=True, kw_only=True)
class TmaFacts(Facts):
    """`mode_names` labels the columns of ``mode_probability`` that are in use.

    `owner_names` names the targets if bearings were separated or left out; else ``owners`` is
    empty.
    """

    mode_names: tuple[str, ...] = ()
    owner_names: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class SensorBias:
    """The clockwise bias taken off a sensor's bearings, and its sigma, which the ellipses carry."""

    sensor: str
    bias_deg: float
    sigma_deg: float


@dataclass(frozen=True, kw_only=True, slots=True)
class TargetSolution:
    """All that was found about one target.

    Attributes
    ----------
    method
        The estimator that made `states`. For ``fix``, the last row is the fix.
    states, manoeuvres
        `STATE` and `MANOEUVRE` rows, in time order.
    range_observable
        Whether the bearings fix the last range; if not, that range is only the prior's.
    diverged_s
        When the filter lost the target, if it did.
    findings
        Whole sentences for the user: observability, noise, manoeuvres, divergence and advice.
    n_bearings
        How many bearings it was solved from; 0 in a file from before that was stored.
    biases
        Of each sensor, the busiest first. Only ``auto`` and ``fix`` have any.
    accel_sigma_mps2
        The process noise of a target that ``auto`` took to move.
    """

    target_id: str
    method: str
    states: NDArray[Any]
    manoeuvres: NDArray[Any]
    range_observable: bool = True
    diverged_s: float | None = None
    findings: tuple[str, ...] = ()
    n_bearings: int = 0
    biases: tuple[SensorBias, ...] = ()
    accel_sigma_mps2: float | None = None


def append_solution(writer: RowWriter, solution: TargetSolution) -> None:
    """Add a target to a file of `TMA_TABLES`."""
    names = ("target_id", "method", "range_observable", "diverged_s", "findings", "n_bearings")
    facts = {name: getattr(solution, name) for name in (*names, "biases", "accel_sigma_mps2")}
    text = json.dumps(facts, default=asdict).encode()
    sizes = (len(solution.states), len(solution.manoeuvres), len(text))
    writer.append("states", solution.states)
    writer.append("manoeuvres", solution.manoeuvres)
    writer.append("text", np.frombuffer(text, np.uint8))
    writer.append("targets", np.array([sizes], _TARGET))


def read_solutions(reader: StageReader) -> Iterator[TargetSolution]:
    """Stream the targets of a file of `TMA_TABLES`."""
    start = dict.fromkeys(("states", "manoeuvres", "text"), 0)
    for targets in reader.pieces("targets"):
        for sizes in targets.tolist():
            rows = {}
            for table, size in zip(start, sizes, strict=True):
                rows[table] = reader.read(table, start[table], start[table] + size)
                start[table] += size
            text = json.loads(rows["text"].tobytes())
            text["findings"] = tuple(text["findings"])
            text["biases"] = tuple(SensorBias(**each) for each in text.get("biases", ()))
            yield TargetSolution(states=rows["states"], manoeuvres=rows["manoeuvres"], **text)
