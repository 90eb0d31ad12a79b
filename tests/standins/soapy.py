"""Stand-in radios behind the real SoapySDR library: `soapy_module.cpp`."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.standins.programs import program


def build_module(folder: Path) -> Path:
    """Compile the module into `folder`. Without SoapySDR, skip the test; CI must have it."""
    compiler, source = program("c++"), Path(__file__).with_name("soapy_module.cpp")
    probe = [compiler, "-E", "-x", "c++", "-include", "SoapySDR/Version.h", os.devnull]
    if subprocess.run(probe, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs libsoapysdr-dev")
    flags = ["-std=c++17", "-shared", "-fPIC", "-o", folder / "libstandin.so"]
    subprocess.run([compiler, *flags, source, "-lSoapySDR"], check=True)
    return folder


class Radios:
    """Names stand-in devices, and keeps the calls that they receive."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._log = folder, folder / "calls.log"
        self._log.write_text("")

    def args(self, model: str, samples: np.ndarray, serial="A", speed=8, **quirks) -> str:
        """The ARGS of a device that plays int16 `samples`, shape (channels, n, 2), over and over.

        Parameters
        ----------
        speed
            Times real time.
        quirks
            Positions count samples. At ``drop_at``, and then after each ``drop_every``, the stream
            of ``drop_channel`` loses ``drop``, with ``queued`` more waiting; it reports an overflow
            unless ``unflagged``. At ``vanish_at`` it falls silent, or does as ``vanish`` says:
            ``throw``, ``code`` or ``abort``. So it does once the file ``unplugged_by`` exists, and
            it cannot be found until that is gone. At ``clock_reset_at`` its time stamps restart
            from ``clock_reset_to`` seconds. ``refuse`` is ``open``, ``tune`` or ``start``, and
            ``hang`` is ``open``, ``read`` or ``close``.
        """
        args = {"driver": "standin", "model": model, "serial": serial, "speed": speed}
        for number, channel in enumerate(samples):
            args[f"file{number}"] = self._folder / f"{serial}{number}.cs16"
            channel.astype("<i2").tofile(args[f"file{number}"])
        args |= {"log": self._log, **quirks}
        return ",".join(f"{key}={value}" for key, value in args.items() if value is not None)

    def calls(self, serial="A") -> list[tuple[str, int, str]]:
        """What one device was told, in order: the call, the channel and the value."""
        rows = (line.split("|") for line in self._log.read_text().split("\n")[:-1])
        return [(call, int(channel), value) for who, call, channel, value in rows if who == serial]
