"""Stand-in dongles for a child process: the real pyrtlsdr over `librtlsdr.c`."""

import os
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

from tests.standins.programs import program

COMMAND = (sys.executable, "-m", "pipeline")


@dataclass(kw_only=True)
class Dongle:
    """A dongle that plays a cu8 file over and over. Positions count samples; 0 means never."""

    serial: str
    file: Path | str = ""
    tuner: int = 5
    speed: float = 1.0  # times real time
    delay_s: float = 0.0
    drop_at: int = 0
    drop: int = 0
    unplug_at: int = 0
    stall_at: int = 0
    overflows: int = 0  # whether a late reader loses samples, as it would with a real one
    log_transfers: int = 0
    open_error: int = 0
    start_error: int = 0


def build_library(folder: Path, *, stock: bool = False) -> Path:
    """Compile the stand-in, and return a folder that makes pyrtlsdr load it."""
    library = folder / "librtlsdr.so"
    source = Path(__file__).with_name("librtlsdr.c")
    flags = ["-shared", "-fPIC", "-O1", *(["-DSTOCK"] if stock else [])]
    subprocess.run([program("cc"), *flags, "-o", library, source], check=True)
    # pyrtlsdr asks this package first, so it wins over any real library.
    (folder / "pyrtlsdrlib.py").write_text(
        f"import ctypes\n\ndef load_librtlsdr():\n    return ctypes.CDLL({str(library)!r})\n"
    )
    return folder


class Bench:
    """Dongles plugged into child processes, and the calls that they received."""

    def __init__(self, library: Path, folder: Path, dongles: list[Dongle]) -> None:
        self._log = folder / "calls.log"
        self._log.write_text("")
        search = [str(library), str(Path(__file__).parents[2])]
        self.env = os.environ | {"PYTHONPATH": os.pathsep.join(search)}
        self.env["STANDIN_LOG"] = str(self._log)
        for index, dongle in enumerate(dongles):
            lines = (f"\n{key}={value}" for key, value in asdict(dongle).items())
            self.env[f"STANDIN_DONGLE_{index}"] = "".join(lines)

    def start(self, *args: object) -> subprocess.Popen:
        """Start ``commensal`` with these dongles plugged in."""
        return subprocess.Popen(
            [*COMMAND, *map(str, args)],
            env=self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *args: object, timeout_s: float = 240) -> tuple[int, str]:
        """Run ``commensal``; return its exit code and all that it printed."""
        with self.start(*args) as child:
            try:
                printed, _ = child.communicate(timeout=timeout_s)
            finally:
                child.kill()
        return child.returncode, printed

    def calls(self, index: int) -> list[tuple[str, int]]:
        """What one dongle was told, in order."""
        rows = (line.split() for line in self._log.read_text().splitlines())
        return [(call, int(value)) for dongle, call, value in rows if int(dongle) == index]
