"""Help that lists a command's many flags under headings."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import click


class SectionedCommand(click.Command):
    """Lists each flag in the first of `sections` that names it, or else under `rest`.

    A section that is a sequence also gives its flags' order.
    """

    def __init__(
        self, *args: Any, sections: Mapping[str, Collection[str]], rest: str, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._sections, self._rest = sections, rest

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        help_option = self.get_help_option(ctx)
        records = {
            "help" if each is help_option else each.name or "": each.get_help_record(ctx)
            for each in self.get_params(ctx)
            if isinstance(each, click.Option)
        }
        left = {name: record for name, record in records.items() if record}
        for heading, names in {**self._sections, self._rest: list(left)}.items():
            order = names if isinstance(names, Sequence) else [n for n in left if n in names]
            if rows := [left.pop(name) for name in order if name in left]:
                with formatter.section(heading):
                    formatter.write_dl(rows)
