"""Each driver's gain changes while its samples flow, and a refused one changes nothing."""

import struct
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from pipeline.live import open_live
from tests.standins.antennas import tunable
from tests.standins.dongles import TIMEOUT_S, Bench, Dongle
from tests.standins.outages import looped_frames
from tests.standins.recorded import noise
from tests.standins.servers import Heimdall

TUNING = {"rate": 250_000, "frequency": 98.8e6}
NOISE = np.random.default_rng(0).normal(size=(3, 1 << 17, 2)).astype("f4").view("c8")[..., 0]


def wait_until(condition):
    deadline_s = time.monotonic() + TIMEOUT_S
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


@contextmanager
def flowing(device):
    """A stream that must still be running at the end."""
    with open_live({"device": device, **TUNING}, queued=False) as live:
        yield live
        before = live.counts.received
        wait_until(lambda: live.wait(0) or live.counts.received > before)
        assert not live.ending


def test_rtl_tcp_gets_the_nearest_steps_on_the_same_connection():
    with tunable(NOISE[:2], 250_000, 98_800_000) as (servers, flags), flowing(flags[1]) as live:
        for gain, words in (((10, 90), "ends near 50 dB"), ((1, 2, 3), "3 values for 2")):
            with pytest.raises(ValueError, match=words):
                live.set_gain(gain)
        with pytest.raises(ValueError, match="24 to 1766 MHz"):
            live.check_frequency(5e6)

        assert live.set_gain(("auto", 20)) == "gain auto, 19.7 dB"

        wait_until(lambda: servers[1].gain_db == 19.7 and not servers[0].settings[0x03])
        assert servers[0].gain_db == 29.7
        assert live.info.description.endswith("; gain auto, 19.7 dB")
        assert [each.n_clients for each in servers] == [1, 1]


@pytest.mark.parametrize(("unified", "taken"), [(False, [8.7, 19.7, 40.2]), (True, [8.7] * 3)])
def test_heimdall_is_believed_only_once_its_frames_show_the_gains(unified, taken):
    frames = looped_frames(NOISE, lambda _: time.sleep(0.02), time.time())
    with Heimdall(frames, unified=unified) as server, flowing(server.device) as live:
        assert live.gains_db == [15.7] * 3
        with pytest.raises(ValueError, match="every channel"):
            live.set_gain(("auto", 20, 20))

        live.set_gain((9, 20, 40))

        assert list(live.gains_db) == taken
        assert [each[:4] for each in server.requests] == [b"INIT", b"GAIN"]
        assert struct.unpack_from("<3I", server.requests[1], 4) == (87, 197, 402)


def test_a_heimdall_that_ignores_a_gain_is_found_out(monkeypatch):
    frames = looped_frames(NOISE, lambda _: time.sleep(0.02), time.time())
    with Heimdall(frames, deaf=True) as server, flowing(server.device) as live:
        monkeypatch.setattr("hardware.heimdall._CALIBRATION_S", 0.0)
        with pytest.raises(TimeoutError):
            live.set_gain((40,))
        assert live.gains_db == [15.7] * 3


@pytest.mark.parametrize(
    ("model", "refused", "words"), [("b210", (10, 99), "0 to 76"), ("rspduo", (10, 40), "one gain")]
)
def test_a_soapy_device_gets_its_old_gains_back_after_a_refusal(radios, model, refused, words):
    samples = (NOISE[:2, :, None].view("f4") * 1000).astype("i2")
    with flowing(f"soapy:{radios.args(model, samples, speed=1)}") as live:
        assert live.set_gain((25,)) == "gain 25 dB"
        taken = {call[:2]: call[2] for call in radios.calls()}

        with pytest.raises(ValueError, match=words):
            live.set_gain(refused)

        assert {call[:2]: call[2] for call in radios.calls()} == taken
        assert model != "b210" or taken["PGA", 0] == taken["PGA", 1] == "25"
        with pytest.raises(ValueError, match="cannot tune"):
            live.check_frequency(9e9)


def test_usb_dongles_take_a_gain_between_their_transfers(library, tmp_path):
    noise(250_000, 0).tofile(tmp_path / "noise")
    dongles = [Dongle(serial=serial, file=tmp_path / "noise") for serial in "AB"]
    bench = Bench(library, tmp_path, dongles)
    script = f"""
from pipeline.live import open_live
with open_live(dict(device="rtlsdr", **{TUNING}), queued=False) as live:
    print(live.set_gain((15, "auto")))
"""
    done = subprocess.run([sys.executable, "-c", script], env=bench.env, capture_output=True)

    assert done.stdout.strip() == b"gain 14.4 dB, auto", done.stderr
    expected = [
        [("manual_gain", 1), ("gain", 144), ("if_mode", 10_008)],
        [("manual_gain", 0), ("if_mode", 0)],
    ]
    for index, wanted in enumerate(expected):
        calls = bench.calls(index)
        names = [name for name, _ in calls]
        streaming = calls[names.index("stream_bytes") + 1 : names.index("streamed")]
        assert [call for call in streaming if call in wanted] == wanted
        assert names.count("open") == 1


def test_a_stream_that_has_ended_or_has_no_gain_says_so():
    with (
        open_live({"device": "sim"}, queued=False) as live,
        pytest.raises(ValueError, match="no gain"),
    ):
        live.set_gain((20,))
    with pytest.raises(OSError, match="not running"):
        live.set_gain((20,))
