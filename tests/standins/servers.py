"""Stand-in rtl_tcp and Heimdall servers, on loopback ports of their own."""

import itertools
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

RTL_BANNER = bytes.fromhex("52544C30 00000005 0000001D")


class Server:
    """Serves one client at a time with `serve(connection)`, until it is closed."""

    def __init__(self, serve: Callable[[socket.socket], None], port: int = 0) -> None:
        self._listener = socket.create_server(("127.0.0.1", port))
        self._listener.settimeout(0.02)
        self.port = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.closing = threading.Event()
        self._thread = threading.Thread(target=self._accept, args=(serve,), daemon=True)
        self._thread.start()

    def _accept(self, serve):
        while not self.closing.is_set():
            with suppress(OSError), self._listener.accept()[0] as connection:
                connection.settimeout(60)
                serve(connection)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.closing.set()
        self._thread.join(60)
        self._listener.close()


def wait_for_hang_up(connection):
    while connection.recv(4096):
        pass


class RtlTcp(Server):
    """Plays `samples`, shape (n, 2), in bursts at `rate_hz`; then hangs up or, if told, stalls.

    As on the real server, what comes first has the old settings: here, `stale` bytes of zero.
    """

    def __init__(self, samples, rate_hz, *, stale=0, burst=262_144, stall=False, drop=(0, 0)):
        self._data = bytes(stale) + samples.tobytes()
        self._bytes_per_s, self._burst, self._stall = 2 * rate_hz, burst, stall
        self._dropped = range(2 * drop[0], 2 * sum(drop))
        self._heard = bytearray()
        super().__init__(self._serve)

    @property
    def commands(self):
        """Each (opcode, value) received."""
        return list(struct.iter_unpack(">Bi", self._heard))

    def _serve(self, connection):
        listener = threading.Thread(target=self._listen, args=(connection,), daemon=True)
        listener.start()
        with suppress(OSError):
            connection.sendall(RTL_BANNER)
            start_s = time.monotonic()
            for at, due_s in self._schedule():
                time.sleep(max(0.0, start_s + due_s - time.monotonic()))
                if at not in self._dropped:
                    connection.sendall(self._data[at : at + self._burst])
            if not self._stall:
                connection.shutdown(socket.SHUT_WR)
        listener.join()

    def _schedule(self):
        """Where each burst begins, and when it is sent."""
        for at in range(0, len(self._data), self._burst):
            yield at, (at + self._burst) / self._bytes_per_s

    def _listen(self, connection):
        with suppress(OSError):
            while heard := connection.recv(4096):
                self._heard += heard


class QueueingRtlTcp(RtlTcp):
    """A server of 16 KiB blocks whose network is down from `outage_s`'s first time to its second.

    The oldest blocks beyond `queue_blocks` are discarded, and the rest sent at four times the rate.
    The librtlsdr/librtlsdr fork keeps 500; osmocom's queue holds 8000 of this size.
    """

    def __init__(self, samples, rate_hz, *, outage_s, queue_blocks):
        self._outage_s, self._queue_blocks = outage_s, queue_blocks
        super().__init__(samples, rate_hz, burst=16_384)

    def _schedule(self):
        block_s, (down_s, up_s) = self._burst / self._bytes_per_s, self._outage_s
        sent_s = 0.0
        for at, due_s in super()._schedule():
            if not down_s < due_s < up_s - self._queue_blocks * block_s:
                sent_s = max(due_s, sent_s + block_s / 4, up_s if due_s > down_s else 0)
                yield at, sent_s


@dataclass(kw_only=True)
class Frame:
    """A Heimdall frame of complex64 `samples`, shape (channels, n)."""

    samples: np.ndarray
    index: int
    time_ms: int
    rate_hz: int
    block_index: int = 0
    frequency_hz: int = 100_000_000
    kind: int = 0
    delay_sync: int = 1
    iq_sync: int = 1
    noise_source: int = 0
    gains: list[int] = field(default_factory=lambda: [157] * 32)

    def pack(self) -> bytes:
        header = bytearray(1024)
        channels, length = self.samples.shape
        struct.pack_into("<II16sII", header, 0, 0x2BF7B95A, self.kind, b"kraken5", 0, channels)
        struct.pack_into("<QQQI", header, 40, self.frequency_hz, self.rate_hz, self.rate_hz, length)
        struct.pack_into("<QII", header, 72, self.time_ms, self.block_index, self.index)
        struct.pack_into("<II", header, 96, 3, 32)
        struct.pack_into(f"<{len(self.gains)}I", header, 108, *self.gains)
        struct.pack_into("<4I", header, 236, self.delay_sync, self.iq_sync, 6, self.noise_source)
        struct.pack_into("<I", header, 1020, 7)
        return bytes(header) + self.samples.astype("<c8").tobytes()


def frames_of(samples, rate_hz, length, *, start_ms=1_750_000_000_000, **fields) -> list[Frame]:
    """Cut complex `samples`, shape (channels, n), into a run of data frames."""
    return [
        Frame(
            samples=samples[:, i * length : (i + 1) * length],
            index=100 + i,
            block_index=400 + 4 * i,
            time_ms=start_ms + round(1000 * (i + 1) * length / rate_hz),
            rate_hz=rate_hz,
            **fields,
        )
        for i in range(samples.shape[1] // length)
    ]


def stale_frames(fresh: Frame, idle_s: float) -> list[Frame]:
    """The two frames that filled Heimdall's slots `idle_s` before `fresh`."""
    frame_s = fresh.samples.shape[1] / fresh.rate_hz
    dropped = round(idle_s / frame_s)
    return [
        replace(
            fresh,
            samples=np.full_like(fresh.samples, 0.5),
            index=(fresh.index - back) % 2**32,
            block_index=(fresh.block_index - 4 * back) % 2**32,
            time_ms=fresh.time_ms - round(1000 * back * frame_s),
            kind=0,
            iq_sync=1,
            noise_source=0,
        )
        for back in (dropped + 2, dropped + 1)
    ]


class Heimdall:
    """Hands out `frames`, one per request; then hangs up or, if told, stalls.

    Before them come the two that have lain in its slots for `idle_s`, with the fields in `stale`.
    Bytes in place of a frame are sent as they are, and end the frames.
    The control port is the next one up. Its requests are kept in `requests`, are answered at the
    next frame, `frame_s` later, and act on the frames after one more, unless `deaf`. If `unified`,
    as with ``unified_gain_control``, every channel gets the least of the gains.
    """

    def __init__(
        self,
        frames: Iterable[Frame | bytes],
        *,
        stall=False,
        deaf=False,
        unified=False,
        idle_s=90,
        stale=(),
        frame_s=0.0,
    ):
        frames = iter(frames)
        first = next(frames)
        slots = [replace(frame, **dict(stale)) for frame in stale_frames(first, idle_s)]
        self._frames = itertools.chain(slots, [first], frames)
        self._stall, self._deaf, self._frame_s = stall, deaf, frame_s
        self._changes, self._unified = {}, unified
        self._n_channels = len(first.samples)
        self.requests = []
        self.words = []
        while True:
            self._data = Server(self._serve_frames)
            try:
                self._control = Server(self._serve_control, self._data.port + 1)
                break
            except (OSError, OverflowError):
                self._data.__exit__()
        self.device = f"heimdall://{self._data.address}"

    def _serve_frames(self, connection):
        expected, in_force = b"streaming", {}
        while word := connection.recv(1024):
            self.words.append(word)
            if word != expected:
                return
            frame = next(self._frames, None)
            if frame is None:
                return wait_for_hang_up(connection) if self._stall else None
            whole = isinstance(frame, Frame)
            connection.sendall(replace(frame, **in_force).pack() if whole else frame)
            if not whole and not self._stall:
                return
            expected, in_force = b"IQDownload", dict(self._changes)

    def _serve_control(self, connection):
        while request := connection.recv(128, socket.MSG_WAITALL):
            self.requests.append(request)
            if request.startswith(b"EXIT"):
                return
            time.sleep(self._frame_s)
            if request.startswith(b"FREQ") and not self._deaf:
                self._changes["frequency_hz"] = struct.unpack_from("<Q", request, 4)[0]
            if request.startswith(b"GAIN") and not self._deaf:
                gains = list(struct.unpack_from(f"<{self._n_channels}I", request, 4))
                self._changes["gains"] = [min(gains)] * len(gains) if self._unified else gains
            connection.sendall(b"FNSD" + bytes(124))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._data.__exit__()
        self._control.__exit__()
