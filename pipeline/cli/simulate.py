"""The ``simulate`` command."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, recording_output, settings_options
from pipeline.settings.config import Config
from pipeline.settings.config_file import normal_keys, read_toml
from pipeline.settings.scene import RadarSceneSettings, SceneSettings, TroubleSettings, parse_scene
from pipeline.settings.shared import SeedSettings, TuningSettings


@click.command()
@click.argument("scene", type=PATH, required=False, metavar="[SCENE.toml]")
@recording_output
@settings_options(SceneSettings, RadarSceneSettings, TroubleSettings, TuningSettings, SeedSettings)
def simulate(scene: Path | None, name: Path, force: bool, config: Config) -> None:
    """Write a simulated recording, and the truth about it as NAME.truth.csv.

    SCENE.toml holds these flags as keys, and may list each aircraft.
    """
    from pipeline.simulation.writing import simulate_scene

    values = (normal_keys(read_toml(scene)) if scene else {}) | config.stated_values()
    click.echo("\n".join(simulate_scene(parse_scene(values), name, force=force)))
