"""Flags that commands share, and flags made from groups of settings."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import click

from pipeline.cli.group import COMMANDS
from pipeline.settings.base import Choice, Settings, Several, flag_of, key_of, switch
from pipeline.settings.config import Config

Command = Callable[..., Any]

PATH = click.Path(path_type=Path)

run_argument = click.argument("run", type=PATH)
run_output = click.option(
    "-o", "--output", "run", type=PATH, required=True, metavar="RUN", help="The run's folder."
)
force_option = click.option("--force", is_flag=True, help="Replace what another source made.")


def recording_output(command: Command) -> Command:
    """Give a command that writes SigMF its ``-o NAME`` and ``--force``."""
    force = click.option("--force", is_flag=True, help="Replace a recording of that name.")
    where = "Write NAME.sigmf-meta and NAME.sigmf-data."
    name = click.option(
        "-o", "--output", "name", type=PATH, required=True, metavar="NAME", help=where
    )
    return name(force(command))


def settings_options(
    *groups: type[Settings], unlisted: Sequence[type[Settings]] = ()
) -> Callable[[Command], Command]:
    """Give a command ``--config`` and a flag for each setting of `groups`.

    The command receives them parsed, as ``config``, with flags over the file. The flags of
    `unlisted` groups work, but are left out of the help.
    """
    listed = {key_of(f): f for group in groups for f in fields(group)}
    declared = {key_of(f): f for group in unlisted for f in fields(group)} | listed

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_settings(*args: Any, config_file: Path | None, **kwargs: Any) -> Any:
            stated = {}
            if config_file is not None:
                from pipeline.settings.config_file import read_config

                name = click.get_current_context().command_path.split()
                values = read_config(config_file, name[1] if len(name) > 1 else "", COMMANDS)
                stated = {key: value for key, value in values.items() if key in declared}
            flags = {key: kwargs.pop(key) for key in declared}
            stated |= {key: value for key, value in flags.items() if value not in (None, ())}
            return command(*args, config=Config.parse(stated, [*groups, *unlisted]), **kwargs)

        result: Command = click.option(
            "--config",
            "config_file",
            type=PATH,
            metavar="FILE.toml",
            help="Settings by key; a flag wins.",
        )(with_settings)
        for key, setting in reversed(declared.items()):
            result = _option(setting, hidden=key not in listed)(result)
        return result

    return decorate


def _option(setting: Field[Any], *, hidden: bool) -> Callable[[Command], Command]:
    parse, flag, help_text = setting.metadata["parse"], flag_of(setting), setting.metadata["help"]
    if parse is switch:
        help_text += "  [default: on]" if setting.default else ""
        names = f"{flag}/--no-{flag[2:]}"
        return click.option(names, key_of(setting), default=None, help=help_text, hidden=hidden)
    if isinstance(parse, Choice):
        help_text += f" One of: {', '.join(parse.names)}."
    if setting.default is not None:
        values = setting.default if isinstance(setting.default, tuple) else (setting.default,)
        shown = " ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in values)
        help_text += f"  [default: {shown}]"
    return click.option(
        flag,
        key_of(setting),
        nargs=len(parse.parsers) if isinstance(parse, Several) else 1,
        metavar=setting.metadata["metavar"] or ("NAME" if isinstance(parse, Choice) else "N"),
        help=help_text,
        hidden=hidden,
    )
