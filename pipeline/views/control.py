"""The one route that changes anything, and the checks that a request must pass to reach it."""

import hmac
import json
import re
import threading
from collections.abc import Callable
from email.message import Message
from http import HTTPStatus
from typing import Any, Protocol
from urllib.parse import urlsplit

from pipeline.console.errors import one_line
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.shared import TuningSettings

CONTROL_ROUTE = "/api/control"

_MAX_BODY_BYTES = 1024
_FORMS = '{"gain": 30}, {"gain": [15, "auto"]}, {"frequency": "98.8M"} or {"save": true}'


class Controls(Protocol):
    """What a page can ask for. Each returns a sentence once it is done.

    A `ValueError` refuses the value, and an `OSError` says that the receiver or the disk could not.
    """

    def set_gain(self, gain: tuple[float | str, ...]) -> str: ...
    def set_frequency(self, frequency_hz: float) -> str: ...
    def save_samples(self) -> str: ...


class Refusal(Exception):
    """A request that was not carried out, with its status and one line that says why."""

    def __init__(self, status: HTTPStatus, why: str) -> None:
        super().__init__(why)
        self.status = status


class ControlRoute:
    """Carries out one request at a time, for whoever has the token."""

    def __init__(self, controls: Controls, token: str) -> None:
        self._controls, self._token = controls, token.encode()
        self._busy = threading.Lock()

    def answer(self, headers: Message, read: Callable[[int], bytes]) -> str:
        """Check a request, and only then `read` its body. Raises `Refusal`."""
        _check_origin(headers)
        self._check_token(headers.get("Authorization", ""))
        act = self._action(_parsed(read(_body_bytes(headers))))
        if not self._busy.acquire(blocking=False):
            raise Refusal(HTTPStatus.CONFLICT, "another change is under way; ask again after it")
        try:
            return act()
        except ValueError as error:
            raise Refusal(HTTPStatus.BAD_REQUEST, _without_flags(error)) from None
        except OSError as error:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, _without_flags(error)) from None
        finally:
            self._busy.release()

    def _check_token(self, authorization: str) -> None:
        scheme, _, given = authorization.strip().partition(" ")
        is_right = hmac.compare_digest(given.strip().encode(errors="replace"), self._token)
        if not (is_right and scheme.lower() == "bearer"):
            raise Refusal(
                HTTPStatus.UNAUTHORIZED,
                f"the token is {'wrong' if given else 'missing'}; "
                "use the one that `commensal monitor` printed or was given",
            )

    def _action(self, request: Any) -> Callable[[], str]:
        controls = self._controls
        try:
            match list(request.items()) if isinstance(request, dict) else None:
                case [("gain", str() | int() | float() | list() as given)]:
                    gain = DeviceSettings.pick({"gain": given}).gain or ()
                    return lambda: controls.set_gain(gain)
                case [("frequency", str() | int() | float() as given)]:
                    frequency_hz = TuningSettings.pick({"frequency": given}).frequency_hz or 0.0
                    return lambda: controls.set_frequency(frequency_hz)
                case [("save", True)]:
                    return controls.save_samples
        except ValueError as error:
            raise Refusal(HTTPStatus.BAD_REQUEST, _without_flags(error)) from None
        raise Refusal(HTTPStatus.BAD_REQUEST, f"the body must be one of {_FORMS}")


def _check_origin(headers: Message) -> None:
    """A browser names the page that asks, and no page can alter that. A script names none."""
    origin, host = headers.get("Origin"), headers.get("Host", "")
    try:
        is_own = origin is None or urlsplit(origin).netloc.lower() == host.lower()
    except ValueError:
        is_own = False
    if not is_own or headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        raise Refusal(
            HTTPStatus.FORBIDDEN, "the request came from another site; use this one's page"
        )


def _body_bytes(headers: Message) -> int:
    length = headers.get("Content-Length", "").strip()
    if not re.fullmatch("[0-9]{1,20}", length) or "Transfer-Encoding" in headers:
        raise Refusal(HTTPStatus.LENGTH_REQUIRED, f"send a Content-Length, and one of {_FORMS}")
    if int(length) > _MAX_BODY_BYTES:
        raise Refusal(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"the body has {int(length)} bytes; send at most {_MAX_BODY_BYTES}",
        )
    return int(length)


def _parsed(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise Refusal(HTTPStatus.BAD_REQUEST, f"the body is not JSON; send {_FORMS}") from None


def _without_flags(error: Exception) -> str:
    """The drivers word their remedies for a command line."""
    return re.sub("--(gain|frequency)", r"\1", one_line(error))
