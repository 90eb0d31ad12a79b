"""The rtl_tcp driver against stand-in servers."""

import resource
import socket
import subprocess
import time

import numpy as np
import pytest

from hardware import Tuning, open_device
from tests.standins.dongles import COMMAND
from tests.standins.recorded import find, gaps, noise, read_capture
from tests.standins.servers import RTL_BANNER, QueueingRtlTcp, RtlTcp, Server, wait_for_hang_up

RATE = 1_024_000
BURST = 131_072  # samples
SAMPLES = [noise(48 * BURST, seed) for seed in range(2)]
FAST = 50 * RATE


def capture(folder, *servers):
    device = "rtl_tcp://" + ",".join(server.address for server in servers)
    return ("capture", "--device", device, "--frequency", "1e8", "--rate", RATE, "-o", folder / "x")


def test_two_servers_are_set_up_and_kept_in_step(commensal, tmp_path):
    odd = {"burst": 50_001, "stale": 2 * BURST}  # reads end between I and Q
    with RtlTcp(SAMPLES[0], FAST, **odd) as a, RtlTcp(SAMPLES[1], FAST / 3, **odd) as b:
        flags = ("--seconds", 2, "--gain", "30,auto", "--ppm", -7, "--bias-tee")
        commensal(*capture(tmp_path, a, b), *flags)

    meta, raw = read_capture(tmp_path / "x")
    first = find(raw[0, :16], SAMPLES[0])
    np.testing.assert_array_equal(raw, [samples[first : first + 2 * RATE] for samples in SAMPLES])
    assert gaps(meta) == []
    for server, gain in ((a, {3: 1, 4: 297, 0x46: 10_008}), (b, {3: 0, 0x46: 0})):
        wanted = {1: 100_000_000, 2: RATE, 5: -7, 7: 0, 8: 0, 9: 0} | gain
        assert wanted.items() <= dict(server.commands).items()
        assert (0x0E, 1) in server.commands


def test_blocks_that_a_server_lost_become_a_gap(commensal, tmp_path):
    with RtlTcp(SAMPLES[0], RATE, drop=(12 * BURST, 3 * BURST)) as server:
        commensal(*capture(tmp_path, server), "--seconds", 4)

    lost = sum(length for _, length in gaps(read_capture(tmp_path / "x")[0]))
    assert lost == pytest.approx(3 * BURST, abs=0.02 * RATE)


@pytest.mark.parametrize("queue_blocks", [500, 8000], ids=["the fork", "osmocom"])
def test_no_sample_is_misplaced_after_an_outage(queue_blocks):
    """The fork discards half a second, and then delivers its whole queue."""
    rate = 2_400_000
    counted = np.arange(8 * rate, dtype="<u4") >> 10  # each sample tells its own time
    samples = counted.astype("<u2").view("u1").reshape(-1, 2)
    errors_s, n_kept = [], 0
    with (
        QueueingRtlTcp(samples, rate, outage_s=(0.9, 3.1), queue_blocks=queue_blocks) as server,
        open_device(f"rtl_tcp://{server.address}", Tuning(rate_hz=rate, frequency_hz=1e8)) as radio,
    ):
        for block in radio.blocks():
            told = int(block.raw[0, -1].view("<u2")[0]) << 10
            errors_s.append((told - block.end_sample) / rate)
            n_kept += block.raw.shape[1]
            if block.end_sample > 3.6 * rate:
                break

    assert np.ptp(errors_s) < 0.02
    assert (n_kept > 3.5 * rate) == (queue_blocks == 8000)


@pytest.mark.parametrize(("stall", "said"), [(False, "dropped the connection"), (True, "stalled")])
def test_a_failing_server_leaves_all_that_it_sent(refusal, tmp_path, impatient, stall, said):
    sent = SAMPLES[1][: 10 * BURST + 77]
    with RtlTcp(SAMPLES[0], FAST) as a, RtlTcp(sent, FAST, stall=stall) as b:
        line = refusal(*capture(tmp_path, a, b))

    assert said in line
    assert b.address in line
    np.testing.assert_array_equal(read_capture(tmp_path / "x")[1][1, -1000:], sent[-1000:])


def trickle(connection):
    connection.sendall(RTL_BANNER + bytes(1 << 21))
    while True:
        connection.sendall(b"\x80")
        time.sleep(0.01)


def banner_only(connection):
    connection.sendall(RTL_BANNER)
    wait_for_hang_up(connection)


@pytest.mark.parametrize(
    ("serve", "said"),
    [
        (wait_for_hang_up, "one client at a time"),
        (banner_only, "stalled"),
        (trickle, "stalled"),
        (lambda connection: connection.sendall(b"SSH-2.0-something\r\n"), "another program"),
    ],
)
def test_a_bad_server_gets_one_line(refusal, tmp_path, impatient, serve, said):
    with Server(serve) as server:
        assert said in refusal(*capture(tmp_path, server))


def test_a_refused_connection_and_an_illegal_rate(refusal, tmp_path):
    with socket.socket() as ours:  # bound but not listening, so it refuses
        ours.bind(("127.0.0.1", 0))
        device = f"rtl_tcp://127.0.0.1:{ours.getsockname()[1]}"
        command = ("capture", "--device", device, "--frequency", "1e8", "-o", tmp_path / "x")

        assert "refused the connection; start it" in refusal(*command)
        assert "cannot sample at 500000 Hz" in refusal(*command, "--rate", "500k")


def test_a_write_that_fails_leaves_whole_samples(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_001, 1_000_001))

    with RtlTcp(SAMPLES[0], FAST) as server:
        command = [*COMMAND, *map(str, capture(tmp_path, server))]
        done = subprocess.run(
            command, preexec_fn=limit_files, capture_output=True, text=True, timeout=120
        )

    assert done.returncode == 1
    assert "free some space" in done.stderr.splitlines()[-1]
    assert read_capture(tmp_path / "x")[1].shape == (1, 500_000, 2)


def test_fuzzed_servers_give_only_clean_errors():
    rng = np.random.default_rng(4)
    outcomes = set()

    def serve(connection):
        banner = bytearray(RTL_BANNER)
        for at in rng.integers(0, 12, rng.integers(3)):
            banner[at] = rng.integers(256)
        connection.sendall((banner + rng.bytes(1 << 20))[: int(2 ** rng.uniform(0, 24))])
        connection.shutdown(socket.SHUT_WR)
        wait_for_hang_up(connection)

    with Server(serve) as server:
        for _ in range(100):
            tuning = Tuning(rate_hz=250e3, frequency_hz=1e8)
            n_blocks = 0
            with (
                pytest.raises((ValueError, OSError), match=f"{server.address}.*; ") as caught,
                open_device(f"rtl_tcp://{server.address}", tuning) as radio,
            ):
                for _ in radio.blocks():
                    n_blocks += 1
            outcomes.add((caught.type, n_blocks > 0))

    assert outcomes == {(ValueError, False), (OSError, False), (OSError, True)}
