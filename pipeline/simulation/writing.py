"""Write a scene of either kind as a recording and its truth."""

import shlex
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hardware.simulated.receiver import BLOCK_SAMPLES, SimulatedReceiver
from pipeline.console.progress import with_progress
from pipeline.settings.config import Config
from pipeline.settings.scene import SceneSettings
from pipeline.simulation.base import CsvTable, Simulation
from pipeline.simulation.emitter import EmitterSimulation
from pipeline.simulation.radar import RadarSimulation
from recordings.atomic import replacing
from recordings.exports import write_csv
from recordings.iq import SigmfWriter
from recordings.source import SAMPLE_TYPES, Source, StreamInfo


def simulate_scene(config: Config, name: Path, *, force: bool = False) -> list[str]:
    """Write NAME.sigmf-meta, NAME.sigmf-data and NAME.truth.csv, and return a summary.

    `config` comes from `pipeline.settings.scene.parse_scene`. Several stations also get
    NAME.stations.csv, and NAME.truth.N.csv from the second on. An emitter also gets
    NAME.navigation.csv and, with phase errors, NAME.calibration.sigmf-meta and -data.
    """
    is_radar = config[SceneSettings].kind == "radar"
    simulation: Simulation = RadarSimulation(config) if is_radar else EmitterSimulation(config)
    meta_path, _ = SigmfWriter.paths(name, force=force)
    recordings = {meta_path.with_suffix(end): each for end, each in simulation.recordings().items()}
    tables = {meta_path.with_suffix(end): each for end, each in simulation.tables().items()}
    for path in recordings:
        SigmfWriter.paths(path, force=force)
    for path in tables:
        if path.exists() and not force:
            raise ValueError(f"{path} exists; choose another name, or add --force to replace it")
    _check_room(meta_path.parent, (source.info for source in recordings.values()))
    for path, source in recordings.items():
        _write_recording(path, source)
    for path, table in tables.items():
        _write_table(path, table)
    *others, last = map(str, (*recordings, *tables))
    command = ["commensal", *simulation.next_command(meta_path)]
    return [
        *simulation.describe(),
        f"Wrote {', '.join(others)} and {last}",
        f"Next: {shlex.join(command)}",
    ]


def _check_room(folder: Path, streams: Iterable[StreamInfo]) -> None:
    size = 0
    for info in streams:
        pair_bytes = 2 * np.dtype(SAMPLE_TYPES[info.sample_type].dtype).itemsize
        size += (info.n_samples or 0) * info.n_channels * pair_bytes
    if size > shutil.disk_usage(folder).free:
        raise ValueError(
            f"the recording needs {size / 1e9:.3g} GB, more than is free; lower --seconds"
        )


def _write_recording(path: Path, source: Source) -> None:
    n_blocks = -(-(source.info.n_samples or 0) // BLOCK_SAMPLES)
    if isinstance(source, SimulatedReceiver):
        n_blocks = source.n_blocks or 0
    with SigmfWriter(path, source.info, force=True) as writer:
        for block in with_progress(source.blocks(), "Simulating", n_blocks):
            writer.write(block)


def _write_table(path: Path, table: CsvTable) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, table.names, table.pieces)
