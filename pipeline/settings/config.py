"""All the settings of one command, parsed once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

from pipeline.settings.base import Settings, key_of, keys_of

Group = TypeVar("Group", bound=Settings)


@dataclass(frozen=True, slots=True)
class Config:
    """Frozen groups of settings, found by their class: ``config[CancelSettings].canceller``.

    It is made at the edge, from flags, keywords or a stage file's header. Code that needs only one
    or two groups takes those instead.

    Attributes
    ----------
    stated
        The configuration keys that were given a value, and not left to their defaults.
    """

    groups: tuple[Settings, ...] = ()
    stated: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, values: "Mapping[str, Any] | Config", groups: Iterable[type[Settings]]) -> Self:
        """Check `values`, by configuration key. Keys that no group declares are passed over.

        A `Config` gives the groups that it holds as they are, and its stated values to the others.
        """
        wanted = tuple(dict.fromkeys(groups))
        held = {}
        if isinstance(values, Config):
            held, values = {type(group): group for group in values.groups}, values.stated_values()
        stated = {key for key in keys_of(*wanted) if values.get(key) is not None}
        parsed = (held[group] if group in held else group.pick(values) for group in wanted)
        return cls(tuple(parsed), frozenset(stated))

    def __getitem__(self, group: type[Group]) -> Group:
        for each in self.groups:
            if isinstance(each, group):
                return each
        raise KeyError(f"{group.__name__} was not parsed for this command")

    def replacing(self, group: type[Group], **changes: Any) -> Self:
        """The same, with some fields of one group changed and counted as stated."""
        old = self[group]
        keys = {key_of(declared) for declared in fields(group) if declared.name in changes}
        groups = tuple(replace(old, **changes) if each is old else each for each in self.groups)
        return replace(self, groups=groups, stated=self.stated | keys)

    def over(self, earlier: "Config") -> Self:
        """The same groups, taking what was not stated here from what was in `earlier`."""
        values = earlier.stated_values() | self.stated_values()
        return self.parse(values, map(type, self.groups))

    def by_key(self, *groups: type[Settings]) -> dict[str, Any]:
        """The values of some groups, as a stage file's header stores them."""
        return {key: value for group in groups for key, value in self[group].stored().items()}

    def stated_values(self) -> dict[str, Any]:
        """The values that were stated, by configuration key."""
        values = (item for group in self.groups for item in group.by_key().items())
        return {key: value for key, value in values if key in self.stated}


#: What a released function takes as its settings: parsed ones, or values by configuration key.
ConfigLike = Config | Mapping[str, Any]
