"""Four FM stations from 2.048 MS/s through the real ``commensal run --stations``.

    python benchmarks/stations.py [--minutes 2] [--rooftop] [--live]

A simulated scene is played over and over: from one long file, or with --live through two stand-in
dongles in real time. Its aircraft jump back at each repeat, which costs the trackers new tracks.
"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import commensal
from benchmarks.live import watch
from tests.standins.dongles import Bench, Dongle, build_library

SCENE_S = 20


def repeated(meta: Path, times: int) -> Path:
    """A recording of the scene so many times over."""
    long = meta.with_stem("long")
    with long.with_suffix(".sigmf-data").open("wb") as target:
        for _ in range(times):
            with meta.with_suffix(".sigmf-data").open("rb") as source:
                shutil.copyfileobj(source, target)
    described = json.loads(meta.read_text())
    described["global"].pop("core:sha512", None)
    long.write_text(json.dumps(described))
    return long


def plug_in(meta: Path) -> list[Dongle]:
    """Two dongles that play the scene's channels."""
    pairs = np.fromfile(meta.with_suffix(".sigmf-data"), np.uint16).reshape(-1, 2)
    dongles = [Dongle(serial=s, file=meta.with_name(s), overflows=1) for s in ("REF", "SURV")]
    for dongle, channel in zip(dongles, pairs.T, strict=True):
        np.ascontiguousarray(channel).tofile(dongle.file)
    return dongles


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=2)
    parser.add_argument("--rooftop", action="store_true", help="hum, phase noise and two clocks")
    parser.add_argument("--live", action="store_true")
    arguments = parser.parse_args()
    times = max(round(60 * arguments.minutes / SCENE_S), 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene = {"stations": 4, "aircraft": 8, "fading": True, "rooftop": arguments.rooftop}
        meta = commensal.simulate(folder / "scene", seconds=SCENE_S, **scene)
        bench = Bench(build_library(folder), folder, plug_in(meta) if arguments.live else [])
        run = ["run", "--stations", meta.with_suffix(".stations.csv")]
        bench.run(*run, meta, "-o", folder / "warm")  # fills the compiler's cache
        if arguments.live:
            run += ["--device", "rtlsdr", "--rx", 52, 5.5, 30, "--seconds", times * SCENE_S]
        else:
            run += [repeated(meta, times)]
        rows = watch(bench, [*run, "-o", folder / "run"])

    wall_s, cpu_s, _ = rows[-1]
    tenths = [np.median(part[:, 2]) for part in np.array_split(rows, 10)]
    print(f"Times real time  {times * SCENE_S / wall_s:.1f}, start-up included")
    print(f"CPU per second   {cpu_s / (times * SCENE_S):.3f} s, on {cpu_s / wall_s:.2f} cores")
    print(f"Memory, MiB      {' '.join(f'{m:.0f}' for m in tenths)} (median of each tenth)")
    print(f"  peak           {rows[:, 2].max():.0f}")


if __name__ == "__main__":
    main()
