"""Describe what programs can depend on: names, parameters, commands, flags, columns and routes.

At a release, ``python -m tests.release.surface > tests/release/VERSION.json`` pins it.
"""

import csv
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import click
import h5py
import numpy as np
from click.testing import CliRunner

from pipeline.cli import main

ROOT = Path(__file__).parents[2]

#: Names that the docs use, or whose fields they describe, and that no ``__all__`` holds.
DOCUMENTED = (
    "pipeline.cli.main",
    "recordings.findings.Finding",
    "recordings.run_folder.RunFolder",
    "recordings.source.Block",
    "recordings.source.Source",
    "recordings.source.StreamInfo",
    "recordings.source.to_complex",
    "recordings.tma_tables.TargetSolution",
)
_EXPORTS = ("radar tracks", "radar detections", "radar bearings", "fox bearings", "fox tma")
_ROUTES = {
    "radar": ("status", "scans", "detections", "tracks", "map", "aircraft"),
    "fox": ("bearings", "tma"),
}


def exported_names():
    """Every name in a package's ``__all__``, in full."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for root in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        below = pkgutil.walk_packages(importlib.import_module(root).__path__, f"{root}.")
        for package in [root, *(found.name for found in below if found.ispkg)]:
            names = getattr(importlib.import_module(package), "__all__", ())
            yield from (f"{package}.{name}" for name in names)


def resolve(name):
    package, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(package), attribute)


def parameters(function):
    """Each parameter as ``name``, ``name=default``, ``*``, ``*args`` or ``**settings``."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(text[0] == "*" for text in listed):
            listed.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        plain = isinstance(each.default, int | float | str | None)
        default = f"={each.default!r}" if plain else "=..."
        listed.append(stars + each.name + ("" if each.default is each.empty else default))
    return listed


def describe(name, value):
    """The entries of one name: its parameters, or a class's and a module's members too."""
    if inspect.ismodule(value):
        for member, inner in vars(value).items():
            if member[0] != "_" and getattr(inner, "__module__", None) == value.__name__:
                yield from describe(f"{name}.{member}", inner)
    elif inspect.isclass(value):
        yield name, parameters(value)
        ours = [base for base in value.__mro__ if base.__module__ not in ("builtins", "abc")]
        members = {member for base in ours for member in vars(base)}
        if dataclasses.is_dataclass(value):
            members |= {field.name for field in dataclasses.fields(value)}
        for member in sorted(m for m in members if m[0] != "_" or m == "__call__"):
            inner = getattr(value, member, None)
            routine = inspect.isfunction(inner) or inspect.ismethod(inner)
            yield f"{name}.{member}", parameters(inner) if routine else None
    elif isinstance(value, np.dtype | dict | tuple):
        yield from ((f"{name}[{key}]", None) for key in getattr(value, "names", value))
    else:
        yield name, parameters(value) if inspect.isfunction(value) else None


def commands(command=main, path="commensal"):
    """Each command's arguments and flags; a flag with the number of values that it takes."""
    context = click.Context(command)
    listed = []
    for each in command.params:
        if isinstance(each, click.Option):
            values = 0 if each.is_flag else each.nargs
            listed += [f"{flag}/{values}" for flag in (*each.opts, *each.secondary_opts)]
            named = re.search(r"One of: (.*?)\.(?: |$)", each.help or "")
            listed += [f"{each.opts[-1]}={c}" for c in (named[1].split(", ") if named else ())]
        else:
            listed.append(f"argument/{each.nargs}")
        listed += [f"{each.opts[-1]}={c}" for c in getattr(each.type, "choices", ())]
    yield path, listed
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from commands(command.get_command(context, name), f"{path} {name}")


def unpack_runs(folder):
    """Put the runs of format 1, ``radar`` and ``fox``, into `folder`."""
    with tarfile.open(ROOT / "tests/recordings/format-1.tar.xz") as archive:
        archive.extractall(
            folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {})
        )
    return folder


def _invoke(*args):
    result = CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def exported_columns(folder):
    for entry in _EXPORTS:
        run, what = entry.split()
        table = _invoke("export", folder / run, "--what", what, "-o", "-")
        yield entry, next(csv.reader(io.StringIO(table)))


def stored_columns(folder):
    """The tables, fields and facts of a new run's stage files."""
    _invoke("simulate", "-o", folder / "scene", "--seconds", 2, "--aircraft", 1)
    _invoke("run", folder / "scene.sigmf-meta", "-o", folder / "new", "--keep", "all")
    for path in sorted((folder / "new").glob("*.h5")):
        with h5py.File(path) as file:
            fields = [f"{t}.{name}" for t in file for name in file[t].dtype.names or ()]
            facts = [f"meta.{key}" for key in json.loads(file.attrs["header"])["meta"]]
            yield path.name, [*file, *fields, *facts]


def routes(folder):
    """The keys of each route's answer, and of its first row."""
    for run, names in _ROUTES.items():
        command = [sys.executable, "-u", "-m", "pipeline", "serve", folder / run, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as server:
            try:
                url = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
                yield from ((f"/api/{name}", _keys(f"{url}api/{name}")) for name in names)
            finally:
                server.terminate()


def _keys(url):
    try:
        answer = json.load(build_opener(ProxyHandler({})).open(url, timeout=60))
    except HTTPError as refusal:
        return [json.load(refusal)["error"]]
    return [*answer, *(f"rows.{key}" for row in answer.get("rows", [])[:1] for key in row)]


if __name__ == "__main__":
    public = sorted({*exported_names(), *DOCUMENTED})
    with tempfile.TemporaryDirectory() as scratch:
        runs = unpack_runs(Path(scratch))
        sections = {
            "names": {name: dict(describe(name, resolve(name))) for name in public},
            "commands": dict(commands()),
            "exported_columns": dict(exported_columns(runs)),
            "stored_columns": dict(stored_columns(runs)),
            "routes": dict(routes(runs)),
        }
    lines = [
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in sections.items()
    ]
    print("{" + ",\n".join(lines) + "}")
