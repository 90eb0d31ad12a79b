"""Settings from a TOML file."""

import codecs
import difflib
import importlib
import pkgutil
import tomllib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import pipeline.settings
from pipeline.settings.base import Settings, keys_of
from recordings.stages import RADAR_STAGES

_MAX_BYTES = 1 << 20


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, also as Windows editors save it."""
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is over 1 MiB, too large for a TOML settings file")
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f'{path} is not valid TOML: {error}; text needs quotes, as in rate = "2.4M"'
        ) from None


def normal_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """The same table, whether its keys were typed like flags or with capitals."""
    return {key.lower().replace("-", "_"): value for key, value in table.items()}


def check_keys(keys: Iterable[str], known: Iterable[str], where: str) -> None:
    """Refuse a key that is not `known`, and suggest the nearest."""
    names = sorted(known)
    for key in keys:
        if key not in names:
            near = difflib.get_close_matches(key, names, n=1)
            hint = f"did you mean {near[0]}?" if near else "--help lists the settings"
            raise ValueError(f"{where}: there is no setting named {key}; {hint}")


def read_config(path: Path, command: str, commands: Collection[str]) -> dict[str, Any]:
    """The settings for one command: the top-level keys, then those under ``[command]``.

    One file can serve every command, so a key that belongs to another command is no error.
    The commands that run every radar stage also take those stages' sections.
    """
    content = read_toml(path)
    sections = {name.lower(): value for name, value in content.items() if isinstance(value, dict)}
    for name in sections:
        if name not in commands:
            raise ValueError(
                f"{path}: [{name}] is not a command; put its keys at the top of the file"
            )
    top = {key: value for key, value in content.items() if not isinstance(value, dict)}
    values = normal_keys(top)
    stages = [spec.name for spec in RADAR_STAGES if command in ("run", "batch", "monitor")]
    for name in (*stages, command):
        values |= normal_keys(sections.get(name, {}))
    check_keys(values, _every_key(), str(path))
    return values


def _every_key() -> set[str]:
    for module in pkgutil.iter_modules(pipeline.settings.__path__):
        importlib.import_module(f"pipeline.settings.{module.name}")
    return keys_of(*Settings.__subclasses__())
