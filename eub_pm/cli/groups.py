"""Groups of options: dataclasses whose annotated fields become a command's flags."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each group that a command takes, and hand the command the groups."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        _call(command, options)

    flags = list(_flags(command))
    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flags}
    return run


def _parameters(target: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(target, eval_str=True).parameters.values())


def _flags(target: Any) -> Iterator[inspect.Parameter]:
    for parameter in _parameters(target):
        if dataclasses.is_dataclass(parameter.annotation):
            yield from _flags(parameter.annotation)
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _call(target: Any, options: Mapping[str, Any]) -> Any:
    return target(
        **{
            each.name: _call(each.annotation, options)
            if dataclasses.is_dataclass(each.annotation)
            else options[each.name]
            for each in _parameters(target)
        }
    )


def given(group: Any, *names: str) -> dict[str, Any]:
    """Return the options of a group that have a value: all of them, or those that are named."""
    values = {name: getattr(group, name) for name in names or vars(group)}
    return {name: v for name, v in values.items() if v is not None and v is not False}


def flag(name: str) -> str:
    """Spell an argument's name as its flag."""
    return "--" + name.replace("_", "-")


def one_of(choices: Sequence[str]) -> str:
    """List choices for a help text. The first is the default."""
    *others, last = f"{choices[0]} (default)", *choices[1:]
    return f"{', '.join(others)} or {last}"
