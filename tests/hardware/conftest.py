import pytest

from tests.standins.dongles import build_library
from tests.standins.soapy import Radios, build_module


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """The folder of the compiled stand-in for librtlsdr."""
    return build_library(tmp_path_factory.mktemp("librtlsdr"))


@pytest.fixture(scope="session")
def soapy_module(tmp_path_factory):
    """The folder of the compiled stand-in for SoapySDR's modules."""
    return build_module(tmp_path_factory.mktemp("soapy"))


@pytest.fixture
def radios(soapy_module, tmp_path, monkeypatch):
    """Stand-in radios behind the real SoapySDR. Name their driver, so that no other is asked."""
    monkeypatch.delenv("COMMENSAL_SOAPY_LIBRARY")
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(soapy_module))
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(soapy_module))
    return Radios(tmp_path)


@pytest.fixture
def impatient(monkeypatch):
    """Give up on a silent receiver sooner than the product does."""
    for module in ("network", "heimdall", "stream_group", "soapy.receiver"):
        monkeypatch.setattr(f"hardware.{module}.STALL_S", 1.0)
    monkeypatch.setattr("hardware.heimdall._CALIBRATION_S", 0.5)
    monkeypatch.setattr("hardware.heimdall._RECONNECT_S", 0.2)
