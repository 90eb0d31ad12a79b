"""Centroid: one detection per echo, in metres and hertz, with a bearing if there is an array."""

from dataclasses import replace

import numpy as np

from dsp.radar.centroiding import Centroider
from dsp.radar.mapping import form_maps
from dsp.radar.tuning import SENSITIVE_WEAK_PFA, WEAK_PFA
from pipeline.radar.interval import Interval, made
from pipeline.radar.stage import Setup, Stage, Workspace
from pipeline.settings.radar import CentroidSettings, DetectSettings
from pipeline.settings.shared import ArraySettings
from pipeline.sources.antennas import antennas_at
from recordings.antennas import Antennas, ArrayFacts
from recordings.radar_facts import ReplayFacts
from recordings.radar_tables import DETECTION_TABLES, append_scan, snapshot_tables
from recordings.stage_file import RowWriter, Table
from recordings.stages import StageSpec


class Centroid(Stage):
    """Fits and subtracts the echoes behind the hits, strongest first (CLEAN)."""

    def __init__(self, spec: StageSpec, setup: Setup) -> None:
        super().__init__(spec, setup)
        self._plan, settings = setup.plan, setup.config[CentroidSettings]
        usual_pfa = SENSITIVE_WEAK_PFA if setup.layout.settings.sensitive else WEAK_PFA
        weak_pfa = usual_pfa if settings.weak_pfa is None else settings.weak_pfa
        wants_weak = weak_pfa > setup.config[DetectSettings].pfa
        self._n_elements = setup.layout.facts.n_surveillance
        antennas = _antennas(setup.config[ArraySettings], setup.layout.facts)
        if antennas is not None:
            self.facts = ArrayFacts.of_antennas(antennas)
        self._centroid = Centroider(
            setup.plan,
            max_echoes=settings.max_echoes,
            element_positions_m=antennas.positions_m if antennas else None,
            element_gains=antennas.gains if antennas else None,
            weak_detector=setup.detector(weak_pfa) if wants_weak else None,
        )

    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        correlations = made(interval.cancelled)
        maps = interval.maps
        if maps is None or not maps.whole:  # no file holds the echoes that were subtracted
            maps = form_maps(self._plan, correlations)
        if "cancelled" in workspace.kept and not maps.search:  # CLEAN works in place
            correlations = replace(correlations, cross=correlations.cross.copy())
        hits, time_s = made(interval.hits), interval.row["time_s"][0]
        measured = self._centroid.measure(correlations, maps, hits, time_s)
        interval.detections, interval.snapshots = measured
        interval.weak = self._centroid.weak(correlations, maps, hits, time_s)
        interval.row["n_weak"] = len(interval.weak)
        interval.row["n_detections"] = len(interval.detections)

    def file_tables(self) -> dict[str, Table]:
        return DETECTION_TABLES | snapshot_tables(self._n_elements)

    def store(self, writer: RowWriter, interval: Interval) -> None:
        if self._n_elements > 1 and interval.snapshots and len(interval.snapshots.values):
            writer.append("snapshots", interval.snapshots.values.astype(np.complex64))
            writer.append("mixing", interval.snapshots.mixing[None].astype(np.complex64))
        append_scan(writer, interval.as_scan())


def _antennas(settings: ArraySettings, facts: ReplayFacts) -> Antennas | None:
    if not settings.array:
        return None
    if facts.n_surveillance < 2:
        raise ValueError(
            f"--array needs two or more surveillance channels, and {facts.description} has one; "
            "leave it out to get range ellipses"
        )
    return antennas_at(settings.array, facts.n_surveillance, facts.frequency_hz)
