"""How ``--device soapy:ARGS`` names devices, and which ones it then means."""

import logging
import re
from dataclasses import dataclass, replace

from hardware.soapy.library import complaints, find_devices, one_line

_log = logging.getLogger(__name__)

_EXAMPLE = "such as soapy:driver=uhd or soapy:driver=hackrf,serial=A+driver=hackrf,serial=B"
_GAIN_PREFIX = "gain_"
_DUAL_TUNER = "DT"  # SoapySDRPlay lists an RSPduo once for each `mode`, a single tuner first


@dataclass(frozen=True, kw_only=True, slots=True)
class DeviceRequest:
    """One device as it was named.

    Attributes
    ----------
    args
        What is passed to SoapySDR.
    channels
        Those to use, in order; None for all.
    stage_gains
        Values for single gain stages, by the module's names for them.
    """

    args: dict[str, str]
    channels: tuple[int, ...] | None
    stage_gains: dict[str, float]

    @property
    def name(self) -> str:
        """What messages call it."""
        return one_line(f"SoapySDR {self.args['driver']} {self.args.get('serial', '')}")


def parse_requests(written: str) -> list[DeviceRequest]:
    """Read ``KEY=VALUE,KEY=VALUE`` for each device, joined by ``+``. A bare word is the driver."""
    return [_parse_one(part, written) for part in re.split(r"[+;]", written)]


def _parse_one(part: str, written: str) -> DeviceRequest:
    wrong = f"--device soapy:{one_line(written)}"
    args: dict[str, str] = {}
    for pair in filter(str.strip, part.strip().removeprefix("soapy:").split(",")):
        key, equals, value = (word.strip() for word in pair.partition("="))
        key, value = (key, value) if equals else ("driver", key)
        if not key or key in args:
            raise ValueError(f"{wrong} repeats or leaves out a key; join devices by +, {_EXAMPLE}")
        args[key] = value
    if not args.get("driver"):
        raise ValueError(f"{wrong} leaves out a driver; name one for each device, {_EXAMPLE}")
    stages = [key for key in args if key.startswith(_GAIN_PREFIX)]
    try:
        listed = args.pop("channels", None)
        channels = None if listed is None else tuple(map(int, listed.split(":")))
        gains = {key.removeprefix(_GAIN_PREFIX): float(args.pop(key)) for key in stages}
    except ValueError:
        raise ValueError(
            f"{wrong} has a word where a number belongs; write channels=1:0 or gain_LNA=24"
        ) from None
    return DeviceRequest(args=args, channels=channels, stage_gains=gains)


def choose_devices(requests: list[DeviceRequest]) -> list[DeviceRequest]:
    """Give each request the full arguments of a device of its own."""
    chosen: dict[int, DeviceRequest] = {}
    taken: set[str] = set()
    # Those with a serial choose first, so that one without cannot take their device.
    for index, request in sorted(
        enumerate(requests), key=lambda each: "serial" not in each[1].args
    ):
        complaints.clear()
        matches = find_devices(request.args)
        free = [match for match in matches if _identity(match) not in taken]
        if not free:
            raise OSError(_not_found(request, len(matches)))
        match = min(free, key=lambda each: (each.get("mode") != _DUAL_TUNER, _identity(each)))
        taken.add(_identity(match))
        chosen[index] = replace(request, args=request.args | match)
        if "serial" not in request.args and len(set(map(_identity, free))) > 1:
            _log.warning(
                f"several devices match, and {chosen[index].name} was taken; "
                "add serial=SERIAL to choose"
            )
    return [chosen[index] for index in range(len(requests))]


def _identity(match: dict[str, str]) -> str:
    return f"{match['driver']} {match.get('serial') or sorted(match.items())}"


def _not_found(request: DeviceRequest, n_matches: int) -> str:
    if n_matches:
        return f"{request.name} is named more often than it is plugged in; see `commensal devices`"
    why = f" ({complaints.pop()})" if complaints else ""
    return (
        f"{request.name} was not found{why}; plug it in, install its module "
        "(`apt search soapysdr-module`), and check with `commensal devices`"
    )


def list_devices(written: str | None = None) -> list[tuple[str, str]]:
    """The label and the ``--device`` of each device that `written` matches, or of every one."""
    wanted = [{}] if written is None else [each.args for each in parse_requests(written)]
    listed = []
    for match in (match for args in wanted for match in find_devices(args)):
        keys = [key for key in ("driver", "serial", "mode", "addr", "remote") if match.get(key)]
        device = "soapy:" + ",".join(f"{key}={one_line(match[key])}" for key in keys)
        listed.append((one_line(match.get("label", match["driver"])), device))
    return list(dict.fromkeys(listed))
