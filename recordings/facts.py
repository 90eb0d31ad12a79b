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
        stored = {
            each.name: header.meta[each.name] for each in fields(cls) if each.name in header.meta
        }
        try:
            return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()})
        except TypeError:
            raise ValueError(
                f"the header of {header.stage}.h5 is incomplete; make it again"
            ) from None

    def as_meta(self) -> dict[str, Any]:
        """The entries, as JSON would return them."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
