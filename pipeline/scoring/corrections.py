"""Write what the truth showed of a site, in the forms that ``run`` takes."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path

from pipeline.scoring.array import ArrayCheck
from pipeline.scoring.masts import Mast
from recordings.antennas import write_antennas
from recordings.atomic import replacing
from recordings.run_folder import RunFolder
from recordings.stations import write_stations

_FOLDER = "calibrated"


def write_corrections(
    run: RunFolder, masts: Sequence[Mast], arrays: Sequence[ArrayCheck], *, as_list: bool
) -> str | None:
    """Write whatever was found to be wrong or missing, and return the flags that put it right.

    `as_list` asks for a file of stations in place of ``--tx``.
    """
    moved = any(mast.corrected for mast in masts)
    turned = any(check.figures.status == "corrected" for check in arrays)
    if not (moved or turned):
        return None
    folder = run.path / _FOLDER
    folder.mkdir(exist_ok=True)
    files: dict[str, Path] = {}
    if turned:
        files["array"] = folder / "array.csv"
        write_antennas(files["array"], [check.antennas for check in arrays if check.antennas])
    if not as_list:
        array = files.get("array")
        settings = {"tx": masts[0].station.site, "array": array and str(array.resolve())}
        files = {"config": folder / "site.toml"}
        lines = [f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in settings.items() if v]
        with replacing(files["config"]) as partial:
            partial.write_text("".join(lines), encoding="utf-8")
    elif moved:
        files["stations"] = folder / "stations.csv"
        write_stations(files["stations"], [mast.station for mast in masts])
    return " ".join(f"--{flag} {shlex.quote(str(path))}" for flag, path in files.items())
