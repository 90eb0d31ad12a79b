"""The fuse stage as something that scans are pushed into, and its file."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pipeline.fusion.plan import FusedRun, FusionPlan
from pipeline.fusion.summary import FusionSummary
from pipeline.settings.config import Config
from pipeline.settings.fusion import FusionSettings
from recordings.aircraft_tables import AIRCRAFT, AIRCRAFT_TABLES, CANDIDATE, PATH_STATE
from recordings.radar_tables import Scan
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, RowWriter, write_stage
from tracking.fusion.estimates import on_globe
from tracking.fusion.fuser import Fuser
from tracking.fusion.model import Records

_PATH_STATE_S = 10.0  # between rows of the paths table


class Fusion:
    """Takes each run's scans. Its `summary` is complete once the file is closed."""

    def __init__(self, plan: FusionPlan, writer: RowWriter | None, *, live: bool) -> None:
        self.summary = FusionSummary(plan)
        self._plan, self._writer, self._live = plan, writer, live
        self._noted_s = self._committed_s = -math.inf
        if writer:
            only, most_m = plan.settings.doppler_only, plan.settings.max_error_m
            self._fuser = Fuser(plan.feeds, live=live, doppler_only=only, max_error_m=most_m)

    def add(self, run_index: int, scan: Scan) -> None:
        """Take in a scan of one of the runs. They must come in about the order of their times."""
        feed = self._plan.numbers.get(run_index)
        if not self._writer or feed is None:
            return
        rows = self._fuser.update(
            feed,
            scan.time_s + self._plan.starts_s[feed],
            scan.detections,
            weak=scan.weak,
            skipped=scan.skipped,
            bandwidth_hz=float(scan.row["bandwidth_hz"][0]),
        )
        self._write(self._writer, rows)
        if self._fuser.time_s >= self._noted_s + _PATH_STATE_S:
            self._note_paths(self._writer)
        if self._live and self._fuser.time_s > self._committed_s:
            self._writer.commit()
            self._committed_s = self._fuser.time_s

    def finish(self) -> None:
        """Write what was still held back."""
        if self._writer:
            self._write(self._writer, self._fuser.finish())
            if math.isfinite(self._fuser.time_s):
                self._note_paths(self._writer)
            self.summary.conclude(self._fuser)

    def _write(self, writer: RowWriter, estimates: Records) -> None:
        if not len(estimates):
            return
        rows = np.zeros(len(estimates), CANDIDATE)
        for name, column in on_globe(estimates, self._fuser.frame)._asdict().items():
            rows[name] = column
        for name in ("aircraft_id", "time_s", "paths", "candidate", "probability"):
            rows[name] = estimates[name]
        rows["n_paths"], placed = np.bitwise_count(rows["paths"]), rows["candidate"] < 0
        aircraft = rows[placed][list(AIRCRAFT.names or ())].astype(AIRCRAFT)
        writer.append("aircraft", aircraft)
        writer.append("candidates", rows[~placed])
        self.summary.add(aircraft, rows[~placed])

    def _note_paths(self, writer: RowWriter) -> None:
        biases, self._noted_s = self._fuser.calibrator.biases, self._fuser.time_s
        rows = np.zeros(len(biases.paths), PATH_STATE)
        rows["time_s"], rows["path"] = self._noted_s, np.arange(len(rows))
        rows["n_detections"], rows["excluded"] = self.summary.n_seen, ~biases.paths["used"]
        rows["range_bias_m"], rows["sigma_range_bias_m"] = biases.at(biases.paths["bias"])
        rows["clock_offset_s"], rows["sigma_clock_offset_s"] = biases.at(biases.paths["clock"])
        if self._plan.settings.doppler_only:
            rows["range_bias_m"] = rows["sigma_range_bias_m"] = np.nan
        writer.append("paths", rows)


@contextmanager
def fusing(
    folder: RunFolder, runs: Sequence[tuple[RunFolder, Header]], config: Config, *, live: bool
) -> Iterator[Fusion]:
    """Fuse some runs' scans into a folder's ``aircraft.h5``. The headers are their tracks'.

    With `live`, readers see each step's rows at once. If too few transmitters are placed there is
    no such file afterwards, and the summary says why.
    """
    config = Config.parse(config, [FusionSettings])
    plan = FusionPlan(folder, [FusedRun.of(*run) for run in runs], config)
    with carrying_out(plan, live=live) as fusion:
        yield fusion


@contextmanager
def carrying_out(plan: FusionPlan, *, live: bool) -> Iterator[Fusion]:
    """As `fusing`, for a plan that has been made."""
    folder = plan.folder
    if plan.refusal:
        folder.drop(["aircraft"] * live)
        yield Fusion(plan, None, live=live)
        folder.drop(["aircraft"])
        return
    with write_stage(folder.file("aircraft"), plan.header(), AIRCRAFT_TABLES, live=live) as writer:
        fusion = Fusion(plan, writer, live=live)
        yield fusion
        fusion.finish()
    from pipeline.fusion.picture import draw_aircraft

    fusion.summary.picture = draw_aircraft(folder)
