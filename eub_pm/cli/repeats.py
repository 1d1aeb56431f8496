"""Refusing an option that takes one value and is given several."""

from __future__ import annotations

import copy
import shlex
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

from eub_pm.cli.console import BAD_INPUT, say


class StrictCommand(TyperCommand):
    """A command that drops no value. Left to itself, the parser keeps the last of them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Check for repeats, then parse as usual."""
        for option, values in self._values_of_single_options(ctx, args):
            if len(distinct := list(dict.fromkeys(values))) > 1:
                given = " and ".join(map(_spelt, distinct))
                say(f"Error: {option.opts[0]} takes one value, but was given {given}. Keep one.")
                raise typer.Exit(BAD_INPUT)
        return super().parse_args(ctx, args)

    def _values_of_single_options(self, ctx: Any, args: list[str]) -> list[tuple[Any, list[Any]]]:
        """Parse the words as if every option could be repeated."""
        lenient = copy.copy(self)
        lenient.params = [copy.copy(parameter) for parameter in self.params]
        single = [
            each
            for each in lenient.params
            if isinstance(each, TyperOption) and not (each.multiple or each.is_flag)
        ]
        for option in single:
            option.multiple = True
        found = lenient.make_parser(ctx).parse_args(list(args))[0]
        return [(option, found[option.name]) for option in single if option.name in found]


def _spelt(value: str | tuple[str, ...]) -> str:
    return shlex.join([value] if isinstance(value, str) else value)
