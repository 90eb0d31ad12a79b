"""The SoapySDR driver, through the real library and a stand-in module."""

import signal
import subprocess

import numpy as np
import pytest

from hardware import Tuning, open_device
from tests.standins.dongles import COMMAND, TIMEOUT_S, wait_until
from tests.standins.programs import program
from tests.standins.recorded import find, gaps, read_capture

RATE = 250_000
SAMPLES = np.random.default_rng(0).integers(-(2**15), 2**15, (2, 5 * RATE, 2), np.int16)
BYTES = (SAMPLES >> 8).astype(np.int8)


def capture(folder, args, *flags):
    tuning = ("--frequency", "98.8M", "--rate", RATE)
    return ("capture", "--device", f"soapy:{args}", *tuning, "-o", folder / "x", *flags)


def shifts(meta, raw, samples):
    """How much later than its recorded place each channel's stretch was taken, at both ends."""
    starts = [each["core:sample_start"] for each in meta["captures"]]
    places = [each.get("core:global_index", 0) for each in meta["captures"]]
    return np.array(
        [
            [
                find(row[at : at + 8], own) - (place + at - start)
                for row, own in zip(raw, samples, strict=True)
            ]
            for start, end, place in zip(starts, [*starts[1:], raw.shape[1]], places, strict=True)
            for at in (start, end - 8)
        ]
    )


def test_a_b210_gives_both_channels_and_what_it_really_took(commensal, radios, tmp_path):
    args = radios.args("b210", SAMPLES, channels="1:0")
    flags = "--rate", "300k", "--gain", "70.5,10", "--antenna", "rx2,TX/RX", "--seconds", 1

    printed = commensal(*capture(tmp_path, args, *flags))

    meta, raw = read_capture(tmp_path / "x")
    assert meta["global"]["core:sample_rate"] == 32e6 / 107
    assert meta["captures"][0]["core:frequency"] == 98.8e6 - 0.25
    np.testing.assert_array_equal(raw, SAMPLES[::-1, : round(32e6 / 107)])
    assert "gain 70 dB, 10 dB" in printed
    assert "cannot sample at 300000 S/s, and gives 299065.42" in printed
    wanted = {("antenna", 1, "RX2"), ("antenna", 0, "TX/RX"), ("PGA", 1, "70"), ("PGA", 0, "10")}
    assert wanted <= set(radios.calls())
    assert radios.calls()[-1][0] == "close"


def test_an_rspduo_opens_with_two_tuners_and_more_gain_is_less_reduction(
    commensal, radios, tmp_path
):
    flags = "--gain", 40, "--ppm", 3, "--bias-tee", "--seconds", 1

    assert "gain 40 dB" in commensal(*capture(tmp_path, radios.args("rspduo", SAMPLES), *flags))

    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1], SAMPLES[:, :RATE])
    calls = radios.calls()
    assert {("open", 0, "DT"), ("IFGR", 0, "28"), ("RFGR", 0, "0"), ("ppm", 0, "3")} <= set(calls)
    assert [value for call, _, value in calls if call == "bias"] == ["true", "false"]


def test_two_hackrfs_keep_their_bytes_and_their_order(commensal, radios, tmp_path):
    reference = radios.args("hackrf", SAMPLES[:1], serial=None, gain_AMP=14)
    args = f"{reference}+{radios.args('hackrf', SAMPLES[1:], serial='A')}"

    commensal(*capture(tmp_path, args, "--rate", "1M", "--gain", "8,32", "--seconds", 1))

    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1], BYTES[:, :1_000_000])
    assert {("LNA", 0, "8"), ("AMP", 0, "14")} <= set(radios.calls("B"))
    assert ("LNA", 0, "32") in radios.calls("A")


@pytest.mark.parametrize("models", [("pluto", "pluto"), ("hackrf", "pluto")])
def test_twelve_bits_or_unlike_devices_come_as_floats(commensal, radios, tmp_path, models):
    args = (radios.args(model, SAMPLES[i:], "AB"[i]) for i, model in enumerate(models))

    commensal(*capture(tmp_path, "+".join(args), "--rate", "1M", "--seconds", 0.1))

    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1], SAMPLES[:, :100_000] / 2**15)


@pytest.mark.parametrize(("drop", "unflagged"), [(7, 0), (7, 1), (200_001, 0)])
def test_time_stamps_make_an_exact_gap(commensal, radios, tmp_path, drop, unflagged):
    args = radios.args("b210", SAMPLES, drop_at=100_003, drop=drop, unflagged=unflagged)

    commensal(*capture(tmp_path, args, "--seconds", 2))

    meta, raw = read_capture(tmp_path / "x")
    assert gaps(meta) == [(100_003, drop)]
    assert not shifts(meta, raw, SAMPLES).any()


@pytest.mark.parametrize("to_s", [0, 1.7e9])
def test_a_clock_that_is_set_is_not_believed(commensal, radios, tmp_path, to_s):
    args = radios.args("b210", SAMPLES, clock_reset_at=100_000, clock_reset_to=to_s)

    commensal(*capture(tmp_path, args, "--seconds", 2))

    meta, raw = read_capture(tmp_path / "x")
    ((_, length),) = gaps(meta)
    assert length < RATE
    assert not shifts(meta, raw, SAMPLES).any()


@pytest.mark.parametrize(
    "loss",
    [{"drop": 500}, {"drop": 150_000, "queued": 100_000}, {"drop": 150_000, "unflagged": 1}],
    ids=["brief", "behind a queue", "unreported"],
)
def test_an_overflow_without_time_stamps_is_a_gap_and_a_small_slip(
    commensal, radios, tmp_path, loss
):
    args = radios.args("rspduo", SAMPLES, speed=1, drop_at=100_000, drop_channel=1, **loss)

    commensal(*capture(tmp_path, args, "--seconds", 2.2))

    meta, raw = read_capture(tmp_path / "x")
    assert gaps(meta)[0][0] == pytest.approx(100_000, abs=0.3 * RATE * ("unflagged" in loss))
    after = shifts(meta, raw, SAMPLES)[2 * ("unflagged" in loss) :]
    assert np.abs(after).max() < 0.02 * RATE


def test_endless_overflows_end_in_one_line(refusal, radios, tmp_path, monkeypatch):
    monkeypatch.setattr("hardware.soapy.receiver._DOUBT_S", 0.5)
    args = radios.args("rspduo", SAMPLES, speed=1, drop_at=50_000, drop=20_000, drop_every=50_000)

    assert "A channel 0 keeps overflowing; lower --rate" in refusal(*capture(tmp_path, args))


@pytest.mark.parametrize(
    ("quirks", "said"),
    [
        ({"vanish": "throw"}, "A stopped (usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE)"),
        ({"vanish": "code"}, "A stopped (NOT_SUPPORTED); plug it in again"),
        ({}, "A has stalled"),
        ({"hang": "read"}, "A has stalled"),
        ({"vanish": "code", "hang": "close"}, "A stopped"),
    ],
)
def test_a_device_that_vanishes_leaves_all_that_it_gave(
    refusal, radios, tmp_path, impatient, quirks, said
):
    args = radios.args("b210", SAMPLES, vanish_at=100_003, **quirks)

    assert said in refusal(*capture(tmp_path, args))

    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1], SAMPLES[:, :100_003])
    assert radios.calls()[-1][0] == ("hanging" if "hang" in quirks else "close")


def test_ctrl_c_ends_the_capture_and_releases_the_device(radios, tmp_path):
    command = [*COMMAND, *map(str, capture(tmp_path, radios.args("rspduo", SAMPLES), "--bias-tee"))]
    data = tmp_path / "x.sigmf-data"
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
        try:
            wait_until(child, lambda: data.exists() and data.stat().st_size > RATE)
            child.send_signal(signal.SIGINT)
            printed = child.communicate(timeout=TIMEOUT_S)[0]
        finally:
            child.kill()

    assert child.returncode == 0, printed
    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1][:, :1000], SAMPLES[:, :1000])
    assert radios.calls()[-2:] == [("bias", 0, "false"), ("close", 0, "")]


@pytest.mark.parametrize(
    ("model", "quirks", "flags", "said"),
    [
        ("b210", {"serial": "C"}, (), "standin C was not found; plug it in"),
        ("b210", {"refuse": "open"}, (), "would not open (hackrf open failed)"),
        ("b210", {"refuse": "tune"}, (), "cannot tune to 98.8 MHz"),
        ("rspduo", {"refuse": "start"}, (), "would not start (error in activateStream() - Init"),
        ("b210", {"channels": "0:2"}, (), "has the receiving channels 0:1;"),
        ("b210", {}, ("--frequency", "30M"), "within 42 to 2000 MHz"),
        ("b210", {}, ("--gain", 80), "give a --gain from 0 to 76"),
        ("b210", {}, ("--antenna", "RX1"), "choose from TX/RX, RX2"),
        ("b210", {}, ("--ppm", 2), "leave out --ppm"),
        ("b210", {}, ("--bias-tee",), "leave out --bias-tee"),
        ("rspduo", {}, ("--gain", "20,40"), "one gain for all its channels"),
        ("hackrf", {}, ("--gain", "auto"), "no automatic gain"),
        ("hackrf", {"gain_IF": 3}, (), "it has LNA, AMP, VGA"),
        ("hackrf", {"gain_LNA": 41}, (), "give from 0 to 40"),
    ],
)
def test_one_line_with_the_remedy(refusal, radios, tmp_path, model, quirks, flags, said):
    args = radios.args(model, SAMPLES[:, :10], **quirks)

    assert said in refusal(*capture(tmp_path, args, "--seconds", 0.1, *flags))

    assert not list(tmp_path.glob("x.*"))
    assert radios.calls()[-1:] in ([], [("close", 0, "")])


def test_devices_that_cannot_work_together(refusal, radios, tmp_path):
    a, b = radios.args("hackrf", SAMPLES[:, :10]), radios.args("b210", SAMPLES[:, :10], "B")

    assert "named more often than it is plugged in" in refusal(*capture(tmp_path, f"{a}+{a}"))
    assert "took 1000000, 250000, 250000 Hz" in refusal(*capture(tmp_path, f"{a}+{b}"))


def test_a_device_that_never_opens_is_given_up(radios, monkeypatch):
    monkeypatch.setattr("hardware.soapy.receiver._OPENING_S", 0.2)
    device = "soapy:" + radios.args("pluto", SAMPLES[:, :10], hang="open")

    with pytest.raises(TimeoutError, match="standin A has not answered"):
        open_device(device, Tuning(frequency_hz=1e8))


def test_devices_lists_without_opening(commensal, radios):
    printed = commensal("devices", "--device", "soapy:" + radios.args("rspduo", [], serial=None))

    assert "--device soapy:driver=standin,serial=B,mode=DT   Stand-in, number B" in printed
    assert radios.calls("A") == radios.calls("B") == []


def test_without_the_library_one_line_says_what_to_install(refusal, tmp_path):
    assert "apt install libsoapysdr0.8" in refusal(*capture(tmp_path, "driver=standin"))


def test_another_abi_is_refused(refusal, tmp_path, monkeypatch):
    source = b'const char *SoapySDR_getABIVersion(void) { return "0.7"; }'
    build = [program("cc"), "-shared", "-fPIC", "-x", "c", "-", "-o", tmp_path / "old.so"]
    subprocess.run(build, input=source, check=True)
    monkeypatch.setenv("COMMENSAL_SOAPY_LIBRARY", str(tmp_path / "old.so"))

    assert "0.7 cannot be used; install version 0.8" in refusal(*capture(tmp_path, "standin"))
