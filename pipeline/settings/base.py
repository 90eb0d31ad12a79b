"""How a group of settings is declared, checked and filled in."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields
from datetime import timedelta
from typing import Any, Self

Parser = Callable[[Any], Any]

_MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "hr": 3600, "d": 86_400}
_SECONDS |= {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "w": 604_800, "week": 604_800}
_SPAN = re.compile(r"(\d+\.?\d*|\.\d+) *([a-z]+) *")


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Parser:
    """A finite number from `low` (excluded if `above`) to `high`; ``2e6`` and ``2M`` both parse."""

    def parse(given: Any) -> float:
        written = str(given).strip()
        for unit in ("Hz", "hz", "HZ"):
            written = written.removesuffix(unit).strip()
        scale = _MULTIPLIERS.get(written[-1:])
        try:
            value = float(written[:-1]) * scale if scale else float(written)
        except ValueError:
            raise ValueError("must be a number such as 250, 2e6 or 2M") from None
        if not (math.isfinite(value) and low <= value <= high) or (above and value == low):
            limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
            limits += [f"at most {high:g}"] if high < math.inf else []
            raise ValueError(f"must be {' and '.join(limits) or 'finite'}")
        return value

    return parse


def positive(high: float = math.inf) -> Parser:
    """A number above zero."""
    return number(0, high, above=True)


def duration(high: float = math.inf) -> Parser:
    """Seconds above zero, also as ``90s``, ``1h30m``, ``2 days`` or a `datetime.timedelta`."""

    def parse(given: Any) -> float:
        written = str(given.total_seconds() if isinstance(given, timedelta) else given).strip()
        parts = [
            (float(count), _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s")))
            for count, unit in _SPAN.findall(written)
        ]
        if parts and all(unit for _, unit in parts) and not _SPAN.sub("", written):
            return positive(high)(sum(count * (unit or 0) for count, unit in parts))
        try:
            number()(written)
        except ValueError:
            raise ValueError("must be seconds, or a time such as 90s, 10min or 1h30m") from None
        return positive(high)(written)

    return parse


def integer(low: float = 0, high: float = math.inf) -> Parser:
    """A whole number from `low` to `high`."""

    def parse(given: Any) -> int:
        value = number(low, high)(given)
        if not value.is_integer():
            raise ValueError("must be a whole number")
        return int(value)

    return parse


def text(given: Any) -> str:
    """Any text."""
    return str(given)


def switch(given: Any) -> bool:
    """On or off."""
    if not isinstance(given, bool):
        raise ValueError("must be true or false")
    return given


class Choice:
    """One of a few names, in any letter case."""

    def __init__(self, *names: str) -> None:
        self.names = names

    def __call__(self, given: Any) -> str:
        name = str(given).strip().lower()
        if name not in self.names:
            raise ValueError(f"must be one of {', '.join(self.names)}")
        return name


class Several:
    """A fixed number of values, each with its own parser: a sequence, an array, or one text."""

    def __init__(self, *parsers: Parser) -> None:
        self.parsers = parsers

    def __call__(self, given: Any) -> tuple[Any, ...]:
        if isinstance(given, str):
            given = split_values(given)
        elif hasattr(given, "tolist"):
            given = given.tolist()
        if not isinstance(given, list | tuple) or len(given) != len(self.parsers):
            raise ValueError(f"must be {len(self.parsers)} values")
        return tuple(parse(value) for parse, value in zip(self.parsers, given, strict=True))


def split_values(written: str) -> list[str]:
    """The values in a text such as ``52.08, 5.15, 381``."""
    return re.split(r"\s*[,;]\s*|\s+", written.strip(" ()[],"))


def setting(
    default: Any, parse: Parser, help: str, *, key: str = "", metavar: str = "", later: bool = False
) -> Any:
    """Declare a field of a `Settings` group.

    The configuration key is `key`, or else the field's name; the flag is the key with hyphens.
    A default of None means that the value follows from the data, and `help` should say how.
    `parse` must accept its own result. `later` marks a setting that the first release lacked:
    see `Settings.stored`.
    """
    metadata = {"parse": parse, "help": help, "key": key, "metavar": metavar, "later": later}
    return field(default=default, metadata=metadata)


def key_of(declared: Field[Any]) -> str:
    """A setting's configuration key."""
    return declared.metadata["key"] or declared.name


def flag_of(declared: Field[Any]) -> str:
    """A setting's flag."""
    return "--" + key_of(declared).replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A frozen group of settings that cannot exist in a bad state."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            given = getattr(self, declared.name)
            if given is not None:
                try:
                    object.__setattr__(self, declared.name, declared.metadata["parse"](given))
                except ValueError as error:
                    shown = " ".join(map(str, given)) if isinstance(given, list | tuple) else given
                    raise ValueError(f"{flag_of(declared)} {error}, got {shown}") from None

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Take this group's keys from `values`, and the defaults for the rest."""
        given = {f.name: values.get(key_of(f)) for f in fields(cls)}
        return cls(**{name: value for name, value in given.items() if value is not None})

    def by_key(self) -> dict[str, Any]:
        """The values by configuration key, as JSON would return them."""
        values = {key_of(f): getattr(self, f.name) for f in fields(self)}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items()}

    def stored(self) -> dict[str, Any]:
        """The same for a stage file's header.

        Later settings are left out at their defaults, so that files from before them keep the
        identity that is expected of them, and do not turn stale.
        """
        unsaid = {
            key_of(f)
            for f in fields(self)
            if f.metadata["later"] and getattr(self, f.name) == f.default
        }
        return {key: value for key, value in self.by_key().items() if key not in unsaid}


def keys_of(*groups: type[Settings]) -> set[str]:
    """The configuration keys of some groups."""
    return {key_of(declared) for group in groups for declared in fields(group)}
