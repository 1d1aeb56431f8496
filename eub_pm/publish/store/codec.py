"""Turning a value into a manifest and arrays, and back, by a table of kinds.

Numbers, text, booleans and None are themselves in JSON, a tuple is a JSON list, and a section is a
JSON object. Anything else is an object with a "kind". Long records and arrays are written once,
however often they occur, under the path of their first place.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eub_pm.publish.store.archive import Archive
from eub_pm.publish.store.sections import look_up, newer

NUMERIC_TYPES = (
    "bool",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    "float32",
    "float64",
)
_MOST_IN_MANIFEST = 32
_SHORTEST_SHARED = 200


@dataclass(frozen=True)
class Kind:
    """How one kind of value is named in a file, taken apart and put together.

    Attributes
    ----------
    name : str
        What files call it. It never changes.
    types : type or tuple of type
        The classes that are stored so. The first is what comes back, unless there is a `build`.
    fields : str
        What files call its parts, separated by spaces. They never change, and one that is added
        later needs a default for older files.
    getters : dict
        How to get each field that is not the attribute of the same name.
    build : callable, optional
        Makes the value from its fields, given as keywords.
    """

    name: str
    types: Any
    fields: str
    getters: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    build: Callable[..., Any] | None = None

    @property
    def classes(self) -> tuple[type, ...]:
        """`types`, always as a tuple."""
        return self.types if isinstance(self.types, tuple) else (self.types,)

    def parts(self, value: Any) -> dict[str, Any]:
        """Take a value apart."""
        return {
            name: self.getters[name](value) if name in self.getters else getattr(value, name)
            for name in self.fields.split()
        }

    def whole(self, parts: Mapping[str, Any]) -> Any:
        """Put a value together."""
        return (self.build or self.classes[0])(**parts)


def _is_section(value: Any) -> bool:
    """Tell whether a mapping's keys can serve as they are, in JSON and in variables' names."""
    if type(value) is not dict or "kind" in value:
        return False
    return all(type(key) is str and key.isascii() and key.isidentifier() for key in value)


class _Encoder:
    def __init__(self, kinds: Iterable[Kind], plain: Callable[[Any], Any]) -> None:
        self.kinds = {each: kind for kind in kinds for each in kind.classes}
        self.plain = plain
        self.records: dict[str, Any] = {}
        self.arrays: dict[str, np.ndarray] = {}
        self.paths: dict[Any, str] = {}
        # The values are kept so that their ids stay theirs.
        self.done: dict[int, tuple[Any, Any]] = {}

    def encode(self, value: Any, path: str) -> Any:
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else {"kind": "float", "text": str(value)}
        if id(value) not in self.done:
            self.done[id(value)] = (value, self._compound(value, path))
        return self.done[id(value)][1]

    def _compound(self, value: Any, path: str) -> Any:
        if type(value) is tuple:
            return [self.encode(each, f"{path}.{k}") for k, each in enumerate(value)]
        if _is_section(value):
            return {name: self.encode(part, f"{path}.{name}") for name, part in value.items()}
        if type(value) is np.ndarray and value.dtype.name in NUMERIC_TYPES:
            return self._array(value, path)
        if (kind := self.kinds.get(type(value))) is None:
            return self.encode(self.plain(value), path)
        parts = {name: self.encode(x, f"{path}.{name}") for name, x in kind.parts(value).items()}
        record = {"kind": kind.name, **parts}
        if len(text := json.dumps(record)) < _SHORTEST_SHARED:
            return record
        first = self.paths.setdefault(text, path)
        self.records[first] = record
        return {"kind": "record", "name": first}

    def _array(self, array: np.ndarray, path: str) -> dict[str, Any]:
        described = {"kind": "array", "type": array.dtype.name, "shape": list(array.shape)}
        if array.size <= _MOST_IN_MANIFEST:
            return {**described, "values": self.encode(tuple(array.ravel().tolist()), path)}
        stored = np.ascontiguousarray(array, np.uint8 if array.dtype == bool else array.dtype.name)
        content = (stored.dtype.name, stored.shape, hashlib.sha256(stored.data).digest())
        first = self.paths.setdefault(content, path)
        self.arrays[first] = stored
        return {**described, "variable": first}


def encode(
    values: Mapping[str, Any], kinds: Iterable[Kind], plain: Callable[[Any], Any]
) -> Archive:
    """Take named values apart. `plain` converts what has no kind to something that has."""
    encoder = _Encoder(kinds, plain)
    top = {name: encoder.encode(value, name) for name, value in values.items()}
    return Archive({"values": top, "records": encoder.records}, encoder.arrays)


class _Decoder:
    def __init__(self, archive: Archive, kinds: Iterable[Kind]) -> None:
        self.archive = archive
        self.kinds = {kind.name: kind for kind in kinds}
        self.done: dict[str, Any] = {}
        self.basic = {"float": self._float, "array": self._array, "record": self._record}

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(self.decode, node))
        if not isinstance(node, dict):
            return node
        if "kind" not in node:
            return {name: self.decode(part) for name, part in node.items()}
        name = node["kind"]
        if name in self.basic:
            return self.basic[name](node)
        kind = look_up(self.kinds, "kind of value", name)
        parts = {key: part for key, part in node.items() if key != "kind"}
        if unknown := sorted(parts.keys() - kind.fields.split()):
            raise newer(f"a field {unknown[0]!r}")
        return kind.whole({key: self.decode(part) for key, part in parts.items()})

    def _float(self, node: dict[str, Any]) -> float:
        return float(node["text"])

    def _array(self, node: dict[str, Any]) -> np.ndarray:
        if node["type"] not in NUMERIC_TYPES:
            raise newer(f"numbers of type {node['type']!r}")
        inline = "values" in node
        values = self.decode(node["values"]) if inline else self.archive.arrays[node["variable"]]
        return np.array(values, node["type"]).reshape(node["shape"])

    def _record(self, node: dict[str, Any]) -> Any:
        if (name := node["name"]) not in self.done:
            self.done[name] = self.decode(self.archive.manifest["records"][name])
        return self.done[name]


def decode(archive: Archive, kinds: Iterable[Kind]) -> dict[str, Any]:
    """Put the named values together. Only the builders of `kinds` are ever called."""
    decoder = _Decoder(archive, kinds)
    return {name: decoder.decode(node) for name, node in archive.manifest["values"].items()}
