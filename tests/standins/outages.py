"""Stand-in receivers of every kind that can be lost, and then come back."""

import itertools
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tests.standins.dongles import Bench, Dongle, build_library
from tests.standins.scene import as_dongle
from tests.standins.servers import Frame, Heimdall, RtlTcp
from tests.standins.soapy import Radios, build_module

RATE_HZ, FREQUENCY_HZ = 250_000, 98_800_000
_TUNING = ("--rate", RATE_HZ, "--frequency", FREQUENCY_HZ)
_FRAME = 65_536


@dataclass
class Receiver:
    """A command's flags and environment, and the file whose presence is an outage."""

    flags: tuple
    outage: Path
    env: dict = field(default_factory=dict)

    def lose(self) -> None:
        self.outage.touch()

    def restore(self) -> None:
        self.outage.unlink(missing_ok=True)


class Cable:
    """Carries TCP to a loopback port. In an `outage` it hangs up or, if `silent`, passes nothing.

    A connection that has been through an outage stays dead, as when a server has rebooted.
    """

    def __init__(self, port: int, outage: Path, *, silent: bool) -> None:
        self._port, self._outage, self._silent = port, outage, silent
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._closing = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with self._listener:
            while not self._closing.is_set():
                if select.select([self._listener], [], [], 0.05)[0]:
                    near = self._listener.accept()[0]
                    threading.Thread(target=self._carry, args=(near,), daemon=True).start()

    def _carry(self, near):
        with near, suppress(OSError):
            if not self._outage.exists():
                with socket.create_connection(("127.0.0.1", self._port)) as far:
                    while not self._outage.exists():
                        for end in select.select([near, far], [], [], 0.05)[0]:
                            if not (data := end.recv(1 << 20)):
                                return
                            (far if end is near else near).sendall(data)
            while self._silent and near.recv(4096):
                pass

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._closing.set()


def looped_frames(channels, wait: Callable[[float], None], start_s: float) -> Iterator[Frame]:
    """Heimdall's frames of `channels`, over and over. `wait` is given the end of each [s]."""
    n_frames = channels.shape[1] // _FRAME
    for index in itertools.count():
        at, end_s = index % n_frames * _FRAME, (index + 1) * _FRAME / RATE_HZ
        wait(end_s)
        yield Frame(
            samples=channels[:, at : at + _FRAME],
            index=100 + index,
            block_index=400 + 4 * index,
            time_ms=round(1000 * (start_s + end_s)),
            rate_hz=RATE_HZ,
            frequency_hz=FREQUENCY_HZ,
        )


def _current_frames(channels, speed):
    """From the first client on, those that nobody asks for in time are dropped."""
    ends_s = []
    frames = looped_frames(channels, ends_s.append, time.time())
    yield next(frames)  # the server takes this one when it is made
    began_s = time.monotonic()
    for frame in frames:
        early_s = began_s + ends_s.pop() / speed - time.monotonic()
        if early_s > -1:
            time.sleep(max(early_s, 0))
            yield frame


@contextmanager
def losable(kind: str, channels, folder: Path, speed: float = 1) -> Iterator[Receiver]:
    """A receiver that plays complex `channels` at `RATE_HZ`.

    `kind` is rtl_tcp, heimdall, usb or soapy, and then after a colon how it is lost, if not
    plainly: silent for the first two, and throw, abort or hang for soapy.
    """
    (kind, _, how), outage = kind.partition(":"), folder / "outage"
    rng = np.random.default_rng(3)
    with ExitStack() as servers:

        def cable(port):
            return servers.enter_context(Cable(port, outage, silent=how == "silent")).address

        if kind == "rtl_tcp":
            ends = (RtlTcp(as_dongle(each, rng), speed * RATE_HZ) for each in channels)
            addresses = ",".join(cable(servers.enter_context(each).port) for each in ends)
            yield Receiver(("--device", f"rtl_tcp://{addresses}", *_TUNING), outage)
        elif kind == "heimdall":
            server = servers.enter_context(Heimdall(_current_frames(channels, speed)))
            port = int(server.device.rpartition(":")[2])
            yield Receiver(("--device", f"heimdall://{cable(port)}"), outage)
        elif kind == "usb":
            yield _usb([as_dongle(each, rng) for each in channels], folder, speed, outage)
        else:
            yield _soapy(channels, folder, speed, outage, how)


def _usb(samples, folder, speed, outage):
    """Only the second dongle is unplugged."""
    dongles = [Dongle(serial="REF"), Dongle(serial="SURV", unplugged_by=outage)]
    for dongle, each in zip(dongles, samples, strict=True):
        dongle.file, dongle.speed = folder / dongle.serial, speed
        each.tofile(dongle.file)
    env = Bench(build_library(folder), folder, dongles).env
    return Receiver(("--device", "rtlsdr:REF,SURV", *_TUNING), outage, env)


def _soapy(channels, folder, speed, outage, how):
    scaled = channels * (3000 / np.abs(channels[:, :100_000]).mean(axis=1, keepdims=True))
    samples = np.stack([scaled.real, scaled.imag], axis=-1).round()
    quirks = {"hang": "read"} if how == "hang" else {"vanish": how or None}
    args = Radios(folder).args("b210", samples, speed=speed, unplugged_by=outage, **quirks)
    modules = str(build_module(folder))
    env = {"SOAPY_SDR_ROOT": modules, "SOAPY_SDR_PLUGIN_PATH": modules}
    return Receiver(
        ("--device", f"soapy:{args}", *_TUNING), outage, env | {"COMMENSAL_SOAPY_LIBRARY": ""}
    )
