"""The ``commensal`` command: finds sub-commands lazily and turns bad input into one line."""

import gc
import importlib
import logging
import sys
from difflib import get_close_matches
from typing import Any

import click

from pipeline.console.errors import one_line
from pipeline.settings.base import split_values
from recordings.stages import RADAR_STAGES

#: New objects between collections. At Python's 700, they take a tenth of the time of the imports.
_YOUNG_OBJECTS = 20_000

#: Name: (module and attribute under ``pipeline.cli``, summary), in the order of the help.
COMMANDS = {
    "demo": ("demo:demo", "Simulate, track and draw, with no radio and no download."),
    "simulate": ("simulate:simulate", "Write a simulated recording and its truth."),
    "devices": ("capture:devices", "List the receivers that are plugged in."),
    "capture": ("capture:capture", "Record from a receiver to SigMF."),
    "inspect": ("inspect:inspect", "Say what a recording is, and what is wrong with it."),
    "survey": ("survey:survey", "Rank the stations at a site, and propose a centre frequency."),
    "convert": ("convert:convert", "Rewrite a recording as SigMF."),
    "run": ("radar:run", "Go from a recording or a receiver to tracks."),
    "monitor": ("monitor:monitor", "Run a receiver for good, with its page, and lose nothing."),
    **{
        spec.name: (
            f"radar:{spec.name}",
            f"Radar stage {number}: {spec.summary[0].lower()}{spec.summary[1:]}",
        )
        for number, spec in enumerate(RADAR_STAGES, 1)
    },
    "fuse": ("fuse:fuse", "Place aircraft from several stations' or receivers' echoes."),
    "bearings": ("bearings:bearings", "Measure an emitter's bearing with an array."),
    "hunt": ("hunt:hunt", "Find a transmitter as you drive, with a live page for a phone."),
    "import": ("importing:import_group", "Bring in bearings or detections from a log."),
    "tma": ("tma:tma", "Locate and track a target from its bearings."),
    "score": ("score:score", "Compare with ADS-B or simulated truth, and calibrate from it."),
    "export": ("export:export", "Write results as CSV, JSON Lines, GeoJSON, KML or GPX."),
    "report": ("report:report", "Write a run as one HTML page, or as an animation."),
    "serve": ("serve:serve", "Follow a run in a browser as it grows."),
    "batch": ("batch:batch", "Process many recordings, or a long one, in parallel."),
    "study": ("study:study", "Repeat a paper's Monte Carlo experiment."),
}


class _Warnings(logging.Handler):
    """Prints the packages' log records on standard error; one marked ``once`` only once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "once", False):
            if record.getMessage() in self._said:
                return
            self._said.add(record.getMessage())
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)  # passes through a progress bar


def _with_values_apart(command: click.Command, args: list[str]) -> list[str]:
    """Respell ``--tx 52.08,5.15,381``, with or without spaces, as three words."""
    counts = {flag: each.nargs for each in command.params for flag in each.opts if each.nargs > 1}
    words, waiting = [], list(args)
    while waiting:
        word = waiting.pop(0)
        flag, _, attached = word.partition("=")
        words.append(word)
        if flag not in counts:
            continue
        following = [attached] * bool(attached) + waiting
        for taken in range(1, counts[flag] + 1):
            values = split_values(" ".join(following[:taken]))
            # Between words, commas may only separate: 52,08 5 has a decimal comma.
            apart = taken == 1 or all(len(split_values(each)) == 1 for each in following[:taken])
            if len(values) == counts[flag] and apart:
                words[-1:], waiting = [flag, *values], following[taken:]
                break
    return words


class _Commensal(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            if not ctx.resilient_parsing and (near := get_close_matches(cmd_name, COMMANDS, n=1)):
                ctx.fail(f"No such command '{cmd_name}'. Did you mean '{near[0]}'?")
            return None
        module, attribute = COMMANDS[cmd_name][0].split(":")
        return getattr(importlib.import_module(f"pipeline.cli.{module}"), attribute)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        leaf = command
        if isinstance(command, click.Group) and rest:
            leaf = command.get_command(ctx, rest[0])
        return name, command, _with_values_apart(leaf, rest) if leaf else rest

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it manages without a cache
        gc.set_threshold(_YOUNG_OBJECTS)
        handler = _Warnings()
        for package in ("numerics", "dsp", "tracking", "recordings", "hardware", "pipeline"):
            logger = logging.getLogger(package)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
            ctx.call_on_close(lambda logger=logger: logger.removeHandler(handler))  # type: ignore[misc]
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            resume = " The same command goes on from here." * (ctx.invoked_subcommand == "batch")
            click.echo(f"\nStopped. Unfinished stages were not stored.{resume}", err=True)
            ctx.exit(130)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of its output has left
        except (ValueError, OSError, MemoryError) as error:
            raise click.ClickException(one_line(error)) from error


@click.group(cls=_Commensal, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="commensal")
def main() -> None:
    """Receive-only passive radar and bearing tracker. Start with `commensal demo`."""
