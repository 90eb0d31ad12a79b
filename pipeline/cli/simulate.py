"""The ``simulate`` command."""

from pathlib import Path
from typing import Any

import click

from pipeline.cli.options import PATH, recording_output, settings_options
from pipeline.settings.config_file import normal_keys, read_toml
from pipeline.settings.scene import SceneSettings
from pipeline.settings.shared import SeedSettings, TuningSettings


@click.command()
@click.argument("scene", type=PATH, required=False, metavar="[SCENE.toml]")
@recording_output
@settings_options(SceneSettings, TuningSettings, SeedSettings)
def simulate(scene: Path | None, name: Path, force: bool, given: dict[str, Any]) -> None:
    """Write a simulated recording, and the truth about it as NAME.truth.csv.

    SCENE.toml holds these flags as keys, and may list each aircraft.
    """
    from pipeline.simulation.radar import simulate_scene

    values = (normal_keys(read_toml(scene)) if scene else {}) | given
    click.echo("\n".join(simulate_scene(values, name, force=force)))
