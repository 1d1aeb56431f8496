"""Turning a value into a manifest and arrays, and back, by a table of kinds.

Numbers, text, booleans and None are themselves in JSON, and a tuple is a JSON list. Anything else
is an object with a "kind". Long records and arrays are written once, however often they occur,
under the path of their first place.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm.publish.store.archive import Archive
from eub_pm.publish.store.kind import Kind

NUMERIC_TYPES = (
    "bool",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    "float32",
    "float64",
)
_MOST_IN_MANIFEST = 32
_SHORTEST_SHARED = 200
_NEWER = "which this eub_pm does not know. Upgrade with: pip install --upgrade eub_pm"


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
        if type(value) in (tuple, list):
            return [self.encode(each, f"{path}.{k}") for k, each in enumerate(value)]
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
            return {**described, "values": self.encode(array.ravel().tolist(), path)}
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
        name = node["kind"]
        if name in self.basic:
            return self.basic[name](node)
        if name not in self.kinds:
            raise DataError(f"It holds a value of kind {name!r}, {_NEWER}")
        kind, parts = self.kinds[name], {key: x for key, x in node.items() if key != "kind"}
        if unknown := sorted(parts.keys() - kind.fields.split()):
            raise DataError(f"Its {name!r} has a field {unknown[0]!r}, {_NEWER}")
        return kind.whole({key: self.decode(part) for key, part in parts.items()})

    def _float(self, node: dict[str, Any]) -> float:
        return float(node["text"])

    def _array(self, node: dict[str, Any]) -> np.ndarray:
        if node["type"] not in NUMERIC_TYPES:
            raise DataError(f"It holds numbers of type {node['type']!r}, {_NEWER}")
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
