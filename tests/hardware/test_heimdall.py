"""The Heimdall driver against a stand-in server."""

import itertools
import socket
import struct
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from hardware import Tuning, open_device
from tests.standins.recorded import gaps, read_capture
from tests.standins.servers import Heimdall, Server, frames_of, stale_frames, wait_for_hang_up

RATE, LENGTH = 256_000, 4096
SAMPLES = np.random.default_rng(0).normal(size=(5, 40 * LENGTH, 2)).astype("f4")
FRAMES = frames_of(SAMPLES.view("c8")[..., 0], RATE, LENGTH)


def capture(folder, server, *flags):
    return ("capture", "--device", server.device, "-o", folder / "x", *flags)


def kept(indices):
    return np.concatenate([SAMPLES[:, i * LENGTH : (i + 1) * LENGTH] for i in indices], axis=1)


def test_only_synchronised_antenna_frames_are_kept(commensal, tmp_path):
    frames = list(FRAMES)
    spoilt = {
        0: {"kind": 3, "noise_source": 1},
        1: {"iq_sync": 0},
        5: {"kind": 1, "samples": np.zeros((5, 0))},
        6: {"kind": 3},
        10: {"delay_sync": 0},
        15: {"noise_source": 1},
        17: {"samples": np.full((5, LENGTH), np.nan)},
    }
    for index, change in spoilt.items():
        frames[index] = replace(frames[index], **change)
    del frames[20:23]  # as when the client is slow

    with Heimdall(frames) as server:
        commensal(*capture(tmp_path, server, "--seconds", 28 * LENGTH / RATE))

    meta, raw = read_capture(tmp_path / "x")
    good = [i for i in range(30) if i not in {*spoilt, 20, 21, 22}]
    np.testing.assert_array_equal(raw, kept(good))
    assert [length / LENGTH for _, length in gaps(meta)] == [2, 1, 1, 1, 3]
    assert meta["captures"][0]["core:datetime"] == "2025-06-15T15:06:40.032000Z"
    assert server.requests == []
    assert server.words[-1] == b"q"


def test_settings_are_sent_and_frames_from_before_them_skipped(commensal, tmp_path):
    with Heimdall(FRAMES) as server:
        flags = ("--frequency", "98.8M", "--gain", "20,30,30,30,30", "--seconds", LENGTH / RATE)
        commensal(*capture(tmp_path, server, *flags))

    meta, raw = read_capture(tmp_path / "x")
    assert meta["captures"][0]["core:frequency"] == 98.8e6
    assert any(np.array_equal(raw, kept([first])) for first in (3, 4))
    assert [request[:4] for request in server.requests] == [b"INIT", b"FREQ", b"GAIN", b"EXIT"]
    assert struct.unpack_from("<6I", server.requests[2], 4) == (197, 297, 297, 297, 297, 0)


@pytest.mark.parametrize("idle_s", [90, 3600])
def test_frames_that_waited_for_a_client_are_left_out(commensal, tmp_path, idle_s):
    with Heimdall(FRAMES, idle_s=idle_s) as server:
        commensal(*capture(tmp_path, server, "--seconds", 20 * LENGTH / RATE))

    meta, raw = read_capture(tmp_path / "x")
    np.testing.assert_array_equal(raw, kept(range(20)))
    assert [each["core:datetime"] for each in meta["captures"]] == ["2025-06-15T15:06:40.000000Z"]


def test_a_stale_frequency_is_not_taken_for_the_one_in_force():
    with (
        Heimdall(FRAMES, stale={"frequency_hz": 98_800_000}) as server,
        open_device(server.device, Tuning(frequency_hz=98.8e6)) as radio,
    ):
        assert radio.info.frequency_hz == 98.8e6
    assert server.requests[1].startswith(b"FREQ")


@pytest.mark.parametrize("n_stale", [1, 2])
def test_saved_frames_lose_their_stale_opening(commensal, tmp_path, n_stale):
    saved = stale_frames(FRAMES[0], 3600)[-n_stale:] + FRAMES[:5]
    (tmp_path / "a.iqf").write_bytes(b"".join(frame.pack() for frame in saved))

    commensal("convert", tmp_path / "a.iqf", "-o", tmp_path / "x")

    meta, raw = read_capture(tmp_path / "x")
    np.testing.assert_array_equal(raw, kept(range(5)))
    assert meta["captures"][0]["core:datetime"] == "2025-06-15T15:06:40.000000Z"


def test_the_control_port_is_given_a_whole_frame_to_answer(impatient):
    """Frames outlast the patience for a silent receiver, as they do when decimated by 12."""
    slow = frames_of(SAMPLES.view("c8")[..., 0], 3200, LENGTH)
    with (
        Heimdall(slow, frame_s=LENGTH / 3200) as server,
        open_device(server.device, Tuning(gain=(40,))) as radio,
    ):
        assert radio.info.description.endswith("gain 40.2 dB")


@pytest.mark.parametrize(
    ("ending", "stall", "said"),
    [
        ([], False, "dropped the connection"),
        ([FRAMES[3].pack()[:5000]], False, "dropped the connection"),
        ([], True, "stalled"),
        ([replace(FRAMES[3], frequency_hz=90_000_000)], True, "changed to 5 channels at 90 MHz"),
        ([bytes(1024)], True, "frame header"),
    ],
)
def test_a_failing_server_leaves_its_good_frames(refusal, tmp_path, impatient, ending, stall, said):
    with Heimdall(FRAMES[:3] + ending, stall=stall) as server:
        assert said in refusal(*capture(tmp_path, server))

    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1], kept(range(3)))


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        ({"iq_sync": 0}, (), "has not finished calibrating"),
        ({}, ("--frequency", "90M"), "still tuned to 100 MHz"),
        ({}, ("--gain", "40"), "has not taken the gains"),
        ({}, ("--rate", "2.4M"), "delivers 256000 S/s"),
        ({}, ("--bias-tee",), "daq_chain_config.ini"),
    ],
)
def test_one_line_with_the_remedy(refusal, tmp_path, impatient, change, flags, said):
    with Heimdall(itertools.repeat(replace(FRAMES[0], **change)), deaf=True) as server:
        assert said in refusal(*capture(tmp_path, server, *flags))
    assert not list(tmp_path.iterdir())


def test_a_closed_port_names_the_setting_that_opens_it(refusal, tmp_path, impatient):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        device = f"heimdall://127.0.0.1:{ours.getsockname()[1]}"
        line = refusal("capture", "--device", device, "-o", tmp_path / "x")
    assert "out_data_iface_type = eth" in line


def fuzzed(rng):
    """Two stale frames, then four small ones with a few header fields at wild values."""
    small = frames_of(SAMPLES.view("c8")[:, :256, 0], RATE, 64)
    frames = [bytearray(frame.pack()) for frame in small]
    for _ in range(rng.integers(1, 4)):
        at = rng.choice([0, 4, 8, 28, 40, 44, 56, 60, 64, 72, 76, 80, 84, 100, 108, 236, 248])
        value = rng.choice([0, 1, 8, 2**32 - 1, 10**6, 2 ** rng.integers(32), rng.integers(2**32)])
        struct.pack_into("<I", frames[rng.integers(4)], at, value)
    stale = b"".join(frame.pack() for frame in stale_frames(small[0], 90))
    return stale + b"".join(frames)[: None if rng.random() < 0.8 else rng.integers(10_000)]


def test_fuzzed_frames_give_only_clean_errors_and_little_memory():
    rng = np.random.default_rng(5)
    n_blocks = 0

    def serve(connection):
        connection.sendall(fuzzed(rng))
        connection.shutdown(socket.SHUT_WR)
        wait_for_hang_up(connection)

    tracemalloc.start()
    with Server(serve) as server:
        for _ in range(400):
            with (
                pytest.raises((ValueError, OSError), match=f"{server.address}.*; "),
                open_device(f"heimdall://{server.address}", Tuning()) as radio,
            ):
                end = 0
                for block in radio.blocks():
                    assert end <= block.first_sample <= end + 120 * radio.info.rate_hz
                    assert block.raw.shape[::2] == (radio.info.n_channels, 2)
                    end = block.end_sample
                    n_blocks += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert n_blocks > 400
    assert peak < 8 << 20
