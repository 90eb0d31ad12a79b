"""The radar workloads that the benchmarks share, and a way to run the real command on them."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

COMMENSAL = [sys.executable, "-m", "pipeline"]


@dataclass(frozen=True)
class Workload:
    """Clutter is cancelled over the whole range, and Doppler spans ±200 Hz."""

    waveform: str
    rate_hz: float
    cpi_s: float
    range_km: float
    reach_km: float

    @property
    def settings(self):
        return {
            "cpi": self.cpi_s,
            "max_range_km": self.range_km,
            "clutter_range_km": self.range_km,
            "max_doppler": 200,
        }

    @property
    def flags(self):
        return [f"--{key.replace('_', '-')}={value}" for key, value in self.settings.items()]

    def record(self, name: Path, intervals: int, aircraft: int) -> Path:
        """Simulate a 16-bit recording, and return its metadata file."""
        scene = {
            "waveform": self.waveform,
            "rate": self.rate_hz,
            "frequency": 98.8e6,
            "seconds": intervals * self.cpi_s,
            "reach-km": self.reach_km,
            "aircraft": aircraft,
            "bits": 16,
        }
        run("simulate", "-o", name, *(f"--{key}={value}" for key, value in scene.items()))
        return name.with_suffix(".sigmf-meta")


WORKLOADS = {
    "wide": Workload("ofdm", 2e6, 0.75, 60, 20),  # blah2's default
    "fm": Workload("fm", 256e3, 4, 299.7, 85),  # Middleton's radar: 256 lags
}


def repeated(recording: Path, times: int) -> Path:
    """A recording that plays another several times over, with its channels' offset unchanged."""
    longer = recording.with_name(f"{recording.stem}-{times}.sigmf-meta")
    longer.write_text(recording.read_text())
    with longer.with_suffix(".sigmf-data").open("wb") as out:
        for _ in range(times):
            with recording.with_suffix(".sigmf-data").open("rb") as file:
                while data := file.read(1 << 24):
                    out.write(data)
        os.fsync(out.fileno())  # so that writing it back does not compete with a timed run
    return longer


def run(*args) -> tuple[float, float]:
    """Run a command; return its wall time [s] and its peak memory [MiB]."""
    began = time.perf_counter()
    process = subprocess.Popen([*COMMENSAL, *map(str, args)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"commensal {args[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
