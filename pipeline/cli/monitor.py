"""``commensal monitor``: a receiver, live, for good."""

from pathlib import Path

import click
from click.core import ParameterSource

from pipeline.cli.options import PATH, settings_options
from pipeline.cli.sections import SectionedCommand
from pipeline.settings.base import keys_of
from pipeline.settings.bearings import BEARING_SETTINGS
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.fusion import FusionSettings
from pipeline.settings.monitor import MONITOR_SETTINGS, ControlSettings, MonitorSettings
from pipeline.settings.stages import RUN_SETTINGS, settings_of
from pipeline.settings.views import ServeSettings, TileSettings
from recordings.stages import RADAR_STAGES

_RADAR_ONLY = keys_of(*RUN_SETTINGS) - keys_of(*BEARING_SETTINGS)
_BEARINGS_ONLY = keys_of(*BEARING_SETTINGS) - keys_of(*RUN_SETTINGS)
_SECTIONS = {
    "Everyday": (
        *("site", "device", "frequency", "rate", "gain", "rx", "tx", "stations", "array"),
        *sorted(keys_of(MonitorSettings)),
        *("systemd", "config_file", "help"),
    ),
    "The page": keys_of(ServeSettings, ControlSettings, TileSettings),
    "The receiver": keys_of(DeviceSettings),
    "With --bearings": _BEARINGS_ONLY,
    **{
        f"Radar stage {number}, {spec.name}": keys_of(*settings_of(spec))
        for number, spec in enumerate(RADAR_STAGES, 1)
    },
    "Fusing, with --stations": keys_of(FusionSettings),
}


class _Remembering(SectionedCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = [each for each in args if each != "--systemd"]
        return super().parse_args(ctx, args)


@click.command(cls=_Remembering, sections=_SECTIONS, rest="Files and threads")
@click.option(
    "-o", "--output", "site", type=PATH, required=True, metavar="SITE", help="The runs' folder."
)
@click.option("--systemd", is_flag=True, help="Print a systemd unit that runs this command.")
@settings_options(*MONITOR_SETTINGS)
def monitor(site: Path, systemd: bool, config: Config) -> None:
    """Run the radar, or take bearings, on --device for good, and show it in a browser.

    Dated runs are written under SITE. A lost receiver and a full disk are waited out, and after a
    kill or a reboot the same command goes on. Ctrl-C or SIGTERM ends it.
    """
    _check_flags(bearings=config[MonitorSettings].bearings)
    if systemd:
        from pipeline.monitor.checking import checked
        from pipeline.monitor.systemd import unit_for
        from pipeline.monitor.token import keep_for_service

        checked(config)
        unit = unit_for(site, click.get_current_context().meta["arguments"])
        keep_for_service(config[ControlSettings])
        click.echo(unit)
    else:
        from pipeline.monitor.supervisor import run_monitor

        run_monitor(site, config)


def _check_flags(*, bearings: bool) -> None:
    """Refuse the other path's flags. A configuration file may hold the keys of both."""
    context = click.get_current_context()
    for key in sorted(_RADAR_ONLY if bearings else _BEARINGS_ONLY):
        if context.get_parameter_source(key) is ParameterSource.COMMANDLINE:
            why = (
                "the radar; leave it or --bearings out" if bearings else "bearings; add --bearings"
            )
            raise ValueError(f"--{key.replace('_', '-')} is for {why}")


for _option in monitor.params:  # it is taken only to say why it is refused
    if isinstance(_option, click.Option) and _option.name == "record":
        _option.hidden = True
