"""Keeps a released name of a dataclass's field working."""

import functools
import inspect
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def renamed_field(alias: str, name: str) -> Callable[[Class], Class]:
    """Let a keyword-only dataclass's field `name` be read, and passed, as `alias` too.

    The alias wins if both are passed, as they are by ``dataclasses.replace(x, alias=...)``.
    """

    def decorate(cls: Any) -> Any:
        init = cls.__init__

        @functools.wraps(init)
        def init_with_alias(self: Any, **values: Any) -> None:
            if alias in values:
                values[name] = values.pop(alias)
            init(self, **values)

        signature = inspect.signature(init)
        either = signature.parameters[name].replace(default=...)  # one of the two is required
        listed = {**signature.parameters, name: either, alias: either.replace(name=alias)}
        init_with_alias.__dict__["__signature__"] = signature.replace(parameters=[*listed.values()])
        cls.__init__ = init_with_alias
        setattr(cls, alias, property(attrgetter(name), doc=f"An alias of `{name}`."))
        return cls

    return decorate
