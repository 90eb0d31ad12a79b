"""The ``tma`` command."""

from pathlib import Path

import click

from pipeline.cli.options import run_argument, settings_options
from pipeline.settings.config import Config
from pipeline.settings.shared import SeedSettings
from pipeline.settings.tma import SeparationSettings, TmaPlotSettings, TmaSettings
from pipeline.settings.workers import WorkerSettings


@click.command()
@run_argument
@settings_options(TmaSettings, SeparationSettings, SeedSettings, TmaPlotSettings, WorkerSettings)
def tma(run: Path, config: Config) -> None:
    """Locate and track each target of RUN from its bearings.

    \b
    auto                  needs no settings; survives outliers and turns
    fix                   a transmitter that stands still
    ekf, ukf, plkf        one Cartesian filter: extended, unscented, pseudolinear
    mp-ekf, rp-ekf        modified polar EKF, and a bank of them over range
    rp-ekf-glr            that bank with a manoeuvre detector
    smm, gpb1, gpb2, imm  banks over noise levels
    imm-ekf, imm-ukf      banks over straight flight and turns
    mmpf, aux-mmpf,
    jms-pf                particle filters over the same motions

    Every filter but auto and fix starts from its paper's prior, unless told otherwise.
    """
    from pipeline.tma import run_tma
    from recordings.run_folder import RunFolder

    for line in run_tma(RunFolder(run), config):
        click.echo(line)
