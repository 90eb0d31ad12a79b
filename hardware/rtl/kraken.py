"""The bias tees of a KrakenSDR whose dongles are opened directly, without Heimdall.

An ordinary dongle's bias tee is its GPIO 0. In a KrakenSDR or KerberosSDR, that pin of dongle 1000
is the noise source. A KrakenSDR powers the antenna of dongle 1000 + m from GPIO m + 1 of dongle
1000, as Heimdall's ``rtl_daq.c`` shows, and a KerberosSDR has no such pins.
"""

from hardware.rtl.library import Dongle, list_dongles

_SERIALS = ("1000", "1001", "1002", "1003", "1004")


def bias_tee_pins(chosen: list[Dongle], on: bool) -> list[tuple[Dongle, int]]:
    """For each dongle, the dongle and the GPIO pin that power its antenna."""
    present = {dongle.serial: dongle for dongle in list_dongles()}
    if all(serial in present for serial in _SERIALS):
        return [
            (present[_SERIALS[0]], _SERIALS.index(dongle.serial) + 1)
            if dongle.serial in _SERIALS
            else (dongle, 0)
            for dongle in chosen
        ]
    alike = all(serial in present for serial in _SERIALS[:2])
    if on and alike and any(dongle.serial in _SERIALS for dongle in chosen):
        raise ValueError(
            "serials 1000 and 1001 mark a KerberosSDR, or a KrakenSDR with tuners switched off, "
            "where --bias-tee would switch on the noise source; leave it out, or give ordinary "
            "dongles other serials with `rtl_eeprom -s SERIAL`"
        )
    return [(dongle, 0) for dongle in chosen]
