"""The real command and the real pyrtlsdr, over a stand-in C library."""

import signal
from datetime import UTC, datetime

import numpy as np
import pytest

from hardware.radio import STALL_S
from tests.standins.dongles import TIMEOUT_S, Bench, Dongle, build_library, wait_until
from tests.standins.recorded import find, gaps, noise, read_capture

RATE = 250_000
SAMPLES = [noise(8 * RATE, seed) for seed in range(2)]


@pytest.fixture
def plug(library, tmp_path):
    """Plug in dongles ``a`` and ``b``, each with its own quirks. None is taken to have stalled."""

    def plug_in(a=(), b=(), patience_s=10 * TIMEOUT_S):
        dongles = []
        for serial, samples, quirks in zip("ab", SAMPLES, (a, b), strict=True):
            samples.tofile(tmp_path / serial)
            usual = {"serial": serial, "file": tmp_path / serial, "speed": 8}
            dongles.append(Dongle(**usual | dict(quirks)))
        return Bench(library, tmp_path, dongles, patience_s)

    return plug_in


def capture(folder, *flags, device="rtlsdr"):
    tuning = ("--frequency", "98.8M", "--rate", RATE)
    return ("capture", "--device", device, *tuning, "-o", folder / "x", *flags)


def samples_on_disk(folder):
    data = folder / "x.sigmf-data"
    return data.stat().st_size // 4 if data.exists() else 0


def test_capture_sets_up_each_dongle_and_keeps_every_byte(plug, tmp_path):
    bench = plug(b={"delay_s": 0.05})
    flags = ("--seconds", 2, "--gain", "40,auto", "--ppm", "-3,0", "--bias-tee")

    code, printed = bench.run(*capture(tmp_path, *flags, device="rtlsdr:b,a"))

    assert code == 0, printed
    assert "Rafael" not in printed
    meta, raw = read_capture(tmp_path / "x")
    np.testing.assert_array_equal(raw, [SAMPLES[1][: 2 * RATE], SAMPLES[0][: 2 * RATE]])
    assert meta["global"]["core:sample_rate"] == pytest.approx(250000.000414, abs=1e-6, rel=0)
    assert meta["captures"][0]["core:frequency"] == 98.8e6
    began = datetime.fromisoformat(meta["captures"][0]["core:datetime"])
    assert 0 < (datetime.now(UTC) - began).total_seconds() < TIMEOUT_S
    a, b = bench.calls(0), bench.calls(1)
    assert (dict(b)["gain"], dict(b)["manual_gain"], dict(b)["ppm"]) == (402, 1, -3)
    assert dict(a)["manual_gain"] == 0
    assert (dict(a)["if_register"], dict(b)["if_register"]) == (0xF0, 0xE8)  # b's is fixed
    for calls in (a, b):
        assert ("dithering", 1) not in calls
        assert calls.index(("dithering", 0)) < calls.index(("frequency", 98_800_000))
        assert [value for call, value in calls if call == "gpio_0"] == [1, 0]
        assert calls[-1] == ("close", 0)


def test_one_dongles_silent_loss_becomes_a_gap_in_both(plug, tmp_path):
    lost = 180_000  # more than alignment could find
    bench = plug(b={"drop_at": RATE, "drop": lost})

    code, printed = bench.run(*capture(tmp_path, "--seconds", 5))

    assert code == 0, printed
    assert "RTL-SDR b lost about" in printed
    meta, raw = read_capture(tmp_path / "x")
    assert sum(length for _, length in gaps(meta)) == pytest.approx(lost, abs=1)
    ends = [find(raw[channel, -16:], SAMPLES[channel]) + 16 for channel in range(2)]
    assert ends == pytest.approx([5 * RATE, 5 * RATE], abs=1)


@pytest.mark.parametrize(
    ("quirk", "said"), [("unplug_at", "b was unplugged; plug"), ("stall_at", "b has stalled")]
)
def test_a_failing_dongle_ends_with_all_that_it_delivered(plug, tmp_path, quirk, said):
    bench = plug(b={quirk: 16 * 16_384 + 1}, patience_s=STALL_S)

    code, printed = bench.run(*capture(tmp_path))

    assert code == 1
    assert printed.splitlines()[-1].startswith(f"Error: RTL-SDR {said}")
    raw = read_capture(tmp_path / "x")[1]
    assert raw.shape[1] > 15 * 16_384
    np.testing.assert_array_equal(raw, [samples[: raw.shape[1]] for samples in SAMPLES])
    assert bench.calls(0)[-1] == bench.calls(1)[-1] == ("close", 0)


def test_a_dongle_is_held_back_while_the_other_is_silent(plug, tmp_path):
    bench = plug(a={"log_transfers": 1}, b={"stall_at": RATE})

    def held_or_too_far():
        calls = dict(bench.calls(0))
        return "held_at" in calls or calls.get("delivered", 0) > 8 * RATE

    with bench.running(*capture(tmp_path)) as child:
        wait_until(child, held_or_too_far)

    # Six seconds may queue, beyond the one that both dongles delivered.
    assert 6 * RATE < dict(bench.calls(0)).get("held_at", 0) < 7.1 * RATE


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_capture_normally(plug, tmp_path, number):
    bench = plug()
    with bench.running(*capture(tmp_path)) as child:
        wait_until(child, lambda: samples_on_disk(tmp_path) >= RATE // 4)
        child.send_signal(number)
        printed = child.communicate(timeout=TIMEOUT_S)[0]

    assert child.returncode == 0, printed
    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1][1, :1000], SAMPLES[1][:1000])
    assert bench.calls(1)[-1] == ("close", 0)


@pytest.mark.parametrize("drop", [0, RATE // 10], ids=["steady", "while judging a loss"])
def test_kill_loses_less_than_the_last_second(plug, tmp_path, drop):
    """The dongle falls silent and is waited for, so nothing prompts the capture to flush."""
    bench = plug(a={"drop_at": 2 * RATE, "drop": drop, "stall_at": 2.75 * RATE})
    with bench.running(*capture(tmp_path)) as child:
        wait_until(child, lambda: "stalled" in dict(bench.calls(0)))
        delivered = dict(bench.calls(0))["stalled"] - drop
        wait_until(child, lambda: samples_on_disk(tmp_path) > delivered - RATE)

    assert child.returncode == -signal.SIGKILL
    raw = read_capture(tmp_path / "x")[1]
    assert 0 <= delivered - raw.shape[1] < RATE < delivered
    intact = min(raw.shape[1], 2 * RATE)
    np.testing.assert_array_equal(raw[0, :intact], SAMPLES[0][:intact])


@pytest.mark.parametrize(
    ("quirks", "flags", "said"),
    [
        ({"open_error": -3}, (), "udev rules"),
        ({"open_error": -6}, (), "close the program that has it"),
        ({"start_error": -1}, (), "usbfs_memory_mb"),
        ({}, ("--device", "rtlsdr:a,c"), "choose from a, b"),
        ({"serial": "a"}, ("--device", "rtlsdr:a"), "rtl_eeprom -s"),
        ({}, ("--frequency", "2G"), "cannot tune to 2000 MHz"),
        ({}, ("--gain", "1,2,3"), "one per channel"),
    ],
)
def test_one_line_with_the_remedy(plug, tmp_path, quirks, flags, said):
    bench = plug(b=quirks)

    code, printed = bench.run(*capture(tmp_path, *flags))

    assert code == 1
    (line,) = printed.splitlines()
    assert said in line
    assert not list(tmp_path.glob("x.*"))
    assert bench.calls(0)[-1:] in ([], [("close", 0)])


def test_no_dongle(library, tmp_path):
    code, printed = Bench(library, tmp_path, []).run(*capture(tmp_path))

    assert code == 1
    assert printed == "Error: no RTL-SDR is plugged in; plug one in, or try --device sim\n"


@pytest.mark.parametrize("stock", [True, False])
def test_a_stock_or_missing_library(tmp_path, stock):
    build_library(tmp_path, stock=True)
    if not stock:
        (tmp_path / "pyrtlsdrlib.py").write_text(
            "import ctypes\n"
            "def refuse(*_, **__): raise OSError\n"
            "def load_librtlsdr(): ctypes.CDLL.__init__ = refuse\n"
        )
    bench = Bench(tmp_path, tmp_path, [])

    code, printed = bench.run(*capture(tmp_path))

    (line,) = printed.splitlines()
    assert code == 1
    assert ("dithering" if stock else "not found") in line
    assert "pyrtlsdr[lib]" in line
    code, printed = bench.run("devices")
    assert code == 0
    assert "pyrtlsdr[lib]" in printed


def kraken(library, folder, n_dongles):
    SAMPLES[0].tofile(folder / "a")
    dongles = [Dongle(serial=str(1000 + m), file=folder / "a") for m in range(n_dongles)]
    return Bench(library, folder, dongles, 10 * TIMEOUT_S)


@pytest.mark.parametrize(("serials", "pins"), [("1000,1001", (1, 2)), ("1004,1002", (5, 3))])
def test_a_krakens_bias_tees_are_pins_of_its_first_dongle(library, tmp_path, serials, pins):
    bench = kraken(library, tmp_path, 5)
    flags = "--seconds", 0.1, "--bias-tee"

    code, printed = bench.run(*capture(tmp_path, *flags, device=f"rtlsdr:{serials}"))

    assert code == 0, printed
    switched = [[call for call in bench.calls(m) if "gpio" in call[0]] for m in range(5)]
    assert switched == [[(f"gpio_{pin}", on) for on in (1, 0) for pin in pins], [], [], [], []]
    assert bench.calls(0)[-1] == ("close", 0)


def test_a_kerberos_keeps_its_noise_source_off(library, tmp_path):
    bench = kraken(library, tmp_path, 4)

    code, printed = bench.run(
        *capture(tmp_path, "--bias-tee", "--seconds", 0.1, device="rtlsdr:1000,1001")
    )

    assert code == 1
    assert "would switch on the noise source" in printed
    assert bench.calls(0) == []


def test_an_r828d_has_a_fixed_gain_but_keeps_dithering(plug, tmp_path):
    bench = plug(b={"tuner": 6})

    code, printed = bench.run(*capture(tmp_path, "--seconds", 0.1, "--gain", "20,40"))

    assert code == 0
    assert "gain 19.7 dB, 40.2 dB" in printed
    assert dict(bench.calls(1))["if_register"] == 0xE8
    assert "RTL-SDR b: dithering cannot be switched off on its R828D" in printed
    assert "RTL-SDR a:" not in printed


def test_devices_lists_without_opening(plug):
    bench = plug(b={"open_error": -3})

    code, printed = bench.run("devices")

    assert code == 0
    assert "serial a" in printed
    assert "apt install libsoapysdr0.8" in printed
    assert "udev rules" in printed
    assert bench.calls(0) == []
