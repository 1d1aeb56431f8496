"""Options that are given more than once: none of their values is ever dropped."""

from __future__ import annotations

import copy
import shlex
from itertools import islice
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

from eub_pm.cli.console import BAD_INPUT
from eub_pm.cli.transcript import say


class StrictCommand(TyperCommand):
    """A command that drops no value. Left to itself, the parser keeps the last of them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Check for repeats, then parse as usual."""
        args = self._with_phrases_joined(args)
        for option, values in self._values_of_single_options(ctx, args):
            if len(distinct := list(dict.fromkeys(values))) > 1:
                given = " and ".join(map(_spelt, distinct))
                say(f"Error: {option.opts[0]} takes one value, but was given {given}. Keep one.")
                raise typer.Exit(BAD_INPUT)
        return super().parse_args(ctx, args)

    def _with_phrases_joined(self, args: list[str]) -> list[str]:
        """Make one word, quoted as for a shell, of the several that a repeatable option takes.

        Typer has no such options. Their metavar gives the number of words.
        """
        lengths = {
            flag: len(option.metavar.split())
            for option in self.params
            if option.multiple and option.metavar and " " in option.metavar
            for flag in option.opts
        }
        joined, words = [], iter(args)
        for word in words:
            joined.append(word)
            if word in lengths:
                joined.append(shlex.join(islice(words, lengths[word])))
        return joined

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
