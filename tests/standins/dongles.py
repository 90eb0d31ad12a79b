"""Stand-in dongles for a child process: the real pyrtlsdr over `librtlsdr.c`."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from tests.standins.programs import program

COMMAND = (sys.executable, "-m", "pipeline")
#: Long enough for any machine. Only a failing test waits this long.
TIMEOUT_S = 240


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
    unplugged_by: Path | str = ""  # while this file exists, it and later dongles are gone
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
    """Dongles plugged into child processes, and the calls that they received.

    With a `patience_s`, the children run on the dongles' clock; see `dongle_clock`.
    """

    def __init__(
        self, library: Path, folder: Path, dongles: list[Dongle], patience_s: float | None = None
    ) -> None:
        self._log = folder / "calls.log"
        self._log.write_text("")
        search = [str(library), str(Path(__file__).parents[2])]
        self.env = os.environ | {"PYTHONPATH": os.pathsep.join(search)}
        self.env["STANDIN_LOG"] = str(self._log)
        self._command = COMMAND
        if patience_s is not None:
            self._command = (sys.executable, "-m", "tests.standins.dongle_clock")
            self.env["STANDIN_LIBRARY"] = str(library / "librtlsdr.so")
            self.env["STANDIN_PATIENCE_S"] = str(patience_s)
        for index, dongle in enumerate(dongles):
            lines = (f"\n{key}={value}" for key, value in asdict(dongle).items())
            self.env[f"STANDIN_DONGLE_{index}"] = "".join(lines)

    def start(self, *args: object) -> subprocess.Popen:
        """Start ``commensal`` with these dongles plugged in."""
        return subprocess.Popen(
            [*self._command, *map(str, args)],
            env=self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    @contextmanager
    def running(self, *args: object) -> Iterator[subprocess.Popen]:
        """Start ``commensal``, and kill it on leaving if it has not ended."""
        with self.start(*args) as child:
            try:
                yield child
            finally:
                child.kill()

    def run(self, *args: object, timeout_s: float = TIMEOUT_S) -> tuple[int, str]:
        """Run ``commensal``; return its exit code and all that it printed."""
        with self.running(*args) as child:
            printed, _ = child.communicate(timeout=timeout_s)
        return child.returncode, printed

    def calls(self, index: int) -> list[tuple[str, int]]:
        """What one dongle was told, in order."""
        rows = (line.split() for line in self._log.read_text().split("\n")[:-1])
        return [(call, int(value)) for dongle, call, value in rows if int(dongle) == index]


def wait_until(child: subprocess.Popen, condition: Callable[[], object]) -> None:
    """Wait for something that `child` does, and fail if it ends first."""
    deadline = time.monotonic() + TIMEOUT_S
    while not condition():
        assert child.poll() is None, child.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.01)
