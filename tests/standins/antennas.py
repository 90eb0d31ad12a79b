"""Stand-in rtl_tcp servers that hear a scene for good, and act on what they are told."""

import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from tests.standins.servers import RTL_BANNER, Server

_FREQUENCY, _GAIN = 0x01, 0x04
_USUAL_GAIN_TENTHS, _USUAL_STEPS, _NOISE_STEPS = 297, 30.0, 0.6
_BURST = 16_384  # samples


class TunableRtlTcp(Server):
    """Plays complex `samples` over and over, from `began_s` on the monotonic clock.

    As on the real server, commands are not answered, act on the samples that follow, and outlast
    their client. The tuner's own noise does not depend on its gain.

    Attributes
    ----------
    settings
        The latest value of each opcode.
    plugged_in
        Whether it has its antenna. The station is heard only with that, and on its frequency.
    """

    def __init__(self, samples, rate_hz, frequency_hz, began_s, seed):
        self._samples = samples * np.float32(_USUAL_STEPS * 2**0.5 / samples[:100_000].std())
        self._rate_hz, self._frequency_hz, self._began_s = rate_hz, frequency_hz, began_s
        self._rng = np.random.default_rng(seed)
        self.settings, self.n_clients, self.plugged_in = {}, 0, True
        super().__init__(self._serve)

    @property
    def gain_db(self):
        return self.settings.get(_GAIN, _USUAL_GAIN_TENTHS) / 10

    @property
    def frequency_hz(self):
        return self.settings.get(_FREQUENCY)

    def _serve(self, connection):
        self.n_clients += 1
        connection.sendall(RTL_BANNER)
        position = round((time.monotonic() - self._began_s) * self._rate_hz)
        while not self.closing.is_set():
            early_s = self._began_s + (position + _BURST) / self._rate_hz - time.monotonic()
            if select.select([connection], [], [], max(early_s, 0))[0]:
                if len(command := connection.recv(5, socket.MSG_WAITALL)) < 5:
                    return
                self.settings.update([struct.unpack(">BI", command)])
            else:
                connection.sendall(self._burst(position))
                position += _BURST

    def _burst(self, position):
        values = _NOISE_STEPS * self._rng.standard_normal(2 * _BURST, np.float32)
        if self.plugged_in and self.frequency_hz == self._frequency_hz:
            heard = self._samples.take(np.arange(position, position + _BURST), mode="wrap")
            values += heard.view(np.float32) * 10 ** ((self.gain_db - _USUAL_GAIN_TENTHS / 10) / 20)
        return (values + 128).clip(0, 255).astype(np.uint8).tobytes()


@contextmanager
def tunable(channels, rate_hz, frequency_hz) -> Iterator[tuple[list[TunableRtlTcp], tuple]]:
    """A server for each of some complex channels, and the flags that receive them."""
    began_s = time.monotonic()
    with ExitStack() as stack:
        servers = [
            stack.enter_context(TunableRtlTcp(each, rate_hz, frequency_hz, began_s, seed))
            for seed, each in enumerate(channels)
        ]
        device = f"rtl_tcp://{','.join(server.address for server in servers)}"
        yield servers, ("--device", device, "--rate", rate_hz, "--frequency", frequency_hz)
