import pytest

from tests.standins.dongles import build_library


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """The folder of the compiled stand-in for librtlsdr."""
    return build_library(tmp_path_factory.mktemp("librtlsdr"))


@pytest.fixture
def impatient(monkeypatch):
    """Give up on a silent receiver sooner than the product does."""
    for module in ("network", "heimdall", "rtl.dongle_group"):
        monkeypatch.setattr(f"hardware.{module}.STALL_S", 1.0)
    monkeypatch.setattr("hardware.heimdall._CALIBRATION_S", 0.5)
    monkeypatch.setattr("hardware.heimdall._RECONNECT_S", 0.2)
