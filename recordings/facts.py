"""A header's ``meta`` as typed fields: what a stage found out, for the stages after it."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from recordings.stage_file import Header


@dataclass(frozen=True, kw_only=True)
class Facts:
    """A group of entries in a header's ``meta``. Each field's name is its key there."""

    @classmethod
    def of(cls, header: Header) -> Self:
        """Read this group from a header. An entry that older files lack needs a default."""
        stored = {each.name: header.meta.get(each.name) for each in fields(cls)}
        return cls(
            **{
                name: tuple(value) if isinstance(value, list) else value  # type: ignore[arg-type]
                for name, value in stored.items()
                if name in header.meta
            }
        )

    def as_meta(self) -> dict[str, Any]:
        """The entries, as JSON would return them."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
