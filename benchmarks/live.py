"""Two stand-in dongles at 2.4 MS/s through the real ``commensal run --device``.

    python benchmarks/live.py [--minutes 10] [FLAGS FOR run ...]

The dongles are the tests' C library under the real pyrtlsdr. They repeat a simulated scene in real
time and, like real ones, lose samples when they are not read in time. Their own small cost counts
as the product's, since they share its process.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from hardware.simulated import default_source
from recordings.radar_tables import Status
from recordings.stage_file import StageReader
from tests.standins.dongles import Bench, Dongle, build_library
from tests.standins.scene import as_dongle, samples_of

RATE_HZ = 2.4e6
SCENE_S = 10


def plug_in(folder: Path) -> tuple[Bench, float]:
    """Two dongles that play the scene, and its frequency."""
    rng = np.random.default_rng(1)
    with default_source(SCENE_S, rate_hz=RATE_HZ) as source:
        channels = samples_of(source)[:2]
    dongles = []
    for serial, channel in zip(("REF", "SURV"), channels, strict=True):
        late = int(rng.integers(RATE_HZ // 10)) if dongles else 0
        np.roll(as_dongle(channel, rng), -late, axis=0).tofile(folder / serial)
        dongles.append(Dongle(serial=serial, file=folder / serial, overflows=1))
    return Bench(build_library(folder), folder, dongles), source.info.frequency_hz


def watch(bench: Bench, command: list[object]) -> np.ndarray:
    """Run a command, and return rows of wall time [s], CPU time [s] and resident memory [MiB]."""
    rows = []
    began_s = time.monotonic()
    with bench.start(*command) as child:
        process = psutil.Process(child.pid)
        while child.poll() is None:
            cpu, resident = process.cpu_times(), process.memory_info().rss
            if resident:
                rows.append((time.monotonic() - began_s, cpu.user + cpu.system, resident / 2**20))
            time.sleep(0.25)
        print(child.stdout.read())
    if child.returncode:
        sys.exit(f"commensal ended with status {child.returncode}")
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10)
    arguments, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bench, frequency_hz = plug_in(folder)
        run = ["run", "--device", "rtlsdr", "--rate", RATE_HZ, "--frequency", frequency_hz, *flags]
        bench.run(*run, "--seconds", 4, "-o", folder / "warm")  # fills the compiler's cache
        rows = watch(bench, [*run, "--seconds", 60 * arguments.minutes, "-o", folder / "run"])
        with StageReader(folder / "run" / "detections.h5") as reader:
            status = reader.read("scans")["status"]
        overflows = sum(call == "overflow" for i in range(2) for call, _ in bench.calls(i))

    tenths = [np.median(part[:, 2]) for part in np.array_split(rows, 10)]
    print(f"Intervals        {len(status)}")
    print(f"  dropped        {np.sum(status == Status.GAP)}")
    print(f"  otherwise lost {np.sum((status >= Status.SLIP) & (status != Status.GAP))}")
    print(f"USB overflows    {overflows}, warm-up included")
    print(f"Average cores    {rows[-1, 1] / rows[-1, 0]:.2f}, start-up included")
    print(f"Memory, MiB      {' '.join(f'{m:.0f}' for m in tenths)} (median of each tenth)")
    print(f"  last / third   {tenths[-1] / tenths[2]:.3f}; peak {rows[:, 2].max():.0f} MiB")


if __name__ == "__main__":
    main()
