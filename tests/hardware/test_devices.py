"""Names of devices. None of these reaches a driver."""

import numpy as np
import pytest

from hardware.network import parse_address


@pytest.mark.parametrize(
    ("written", "expected"),
    [("pi", ("pi", 1234)), (" 10.0.0.2:99/", ("10.0.0.2", 99)), ("[::1]:7", ("::1", 7))],
)
def test_addresses(written, expected):
    assert parse_address(written, 1234) == expected


def test_fuzzed_addresses_parse_or_give_one_line():
    rng = np.random.default_rng(6)
    parsed = 0
    for _ in range(5000):
        written = "".join(rng.choice(list("ab09.::[]/%- \n\0é²"), rng.integers(9)))
        try:
            address = parse_address(written, 1234)
        except ValueError as error:
            assert "write HOST or HOST:PORT" in str(error)
            assert "\n" not in str(error)
        else:
            assert 0 < address.port < 65536
            parsed += 1
    assert parsed > 100


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ((), "add --device"),
        (("--device", "hackrf"), "must be rtlsdr, "),
        (("--device", "rtl_tcp://"), "write HOST or HOST:PORT"),
        (("--device", "rtlsdr:a,a"), "name each dongle once"),
        (("--device", "rtlsdr", "--rate", "500k"), "give a --rate"),
        (("--device", "soapy"), "leaves out a driver"),
        (("--device", "soapy:standin+"), "leaves out a driver"),
        (("--device", "soapy:standin,serial=A,serial=B"), "join devices by +"),
        (("--device", "soapy:standin,channels=both"), "write channels=1:0"),
        (("--device", "rtlsdr", "--antenna", "RX2"), "soapy: device's inputs"),
        (("--device", "sim", "--gain", "loud"), "must be auto, or"),
        (("--device", "sim", "--ppm", "1.5"), "whole number"),
    ],
)
def test_bad_requests(refusal, tmp_path, flags, said):
    assert said in refusal("capture", "-o", tmp_path / "x", *flags)
