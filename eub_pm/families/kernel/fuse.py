"""Compiling a scalar PyTensor graph into one fused elementwise loop.

PyTensor's general rewriter takes many seconds on second derivatives, and may reorder arithmetic
that was arranged to avoid cancellation. These graphs need only their zeros and ones removed.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import io_toposort
from pytensor.link.c.basic import CLinker
from pytensor.link.c.exceptions import CompileError
from pytensor.tensor.elemwise import Elemwise

from eub_pm._util.progress import announce, logger

_SHAPES = {"cell": (None, None), "area": (1, None), "batch": (None, 1)}

_unsaid: ContextVar[str | None] = ContextVar("unsaid", default=None)


@contextmanager
def building(message: str) -> Iterator[None]:
    """Say `message` just before a `Fused` made inside compiles, but not if it is cached on disk."""
    token = _unsaid.set(message)
    try:
        # Recording a traceback for each node would be a quarter of the time.
        with pytensor.config.change_flags(traceback__limit=0):
            yield
    finally:
        _unsaid.reset(token)


def _compiling() -> None:
    if message := _unsaid.get():
        _unsaid.set(None)
        announce(message)


class _AnnouncingCLinker(CLinker):
    def compile_cmodule(self, location: str | None = None) -> Any:
        # PyTensor comes here only when its cache lacks the module.
        _compiling()
        return super().compile_cmodule(location)


def _watching_numba() -> Any:
    """Return a context that notices when Numba compiles, which it does not on a cache hit."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            _compiling()

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


class _Simplifier:
    """Rebuilds a graph with constants folded, trivial operations dropped and repeats merged."""

    def __init__(self) -> None:
        self._made: dict[Any, Any] = {}

    def run(self, inputs: dict[Any, Any], outputs: Sequence[Any]) -> list[Any]:
        """Rebuild `outputs` on the raw scalars to which `inputs` maps each 0-d tensor."""
        new = dict(inputs)

        def look_up(variable: Any) -> Any:
            return float(variable.data) if isinstance(variable, Constant) else new[variable]

        for node in io_toposort(list(inputs), outputs):
            op = node.op if isinstance(node.op, ViewOp) else node.op.scalar_op
            new[node.outputs[0]] = self._apply(op, [look_up(x) for x in node.inputs])
        return [self._variable(look_up(output)) for output in outputs]

    def _apply(self, op: Any, args: list[Any]) -> Any:
        if isinstance(op, ViewOp | ps.Cast | ps.Identity | ps.Second):
            return args[-1]
        known = [arg if isinstance(arg, float) else None for arg in args]
        if None not in known:
            return float(op.impl(*args))
        if isinstance(op, ps.Add | ps.Mul):
            if isinstance(op, ps.Mul) and 0.0 in known:
                return 0.0
            args = [arg for arg, value in zip(args, known, strict=True) if value != op.identity]
            if len(args) == 1:
                return args[0]
        elif isinstance(op, ps.Sub) and args[0] is args[1]:
            return 0.0
        elif (isinstance(op, ps.Sub) and known[1] == 0) or (
            isinstance(op, ps.TrueDiv) and known[0] == 0
        ):
            return args[0]
        key = (op, *(arg if isinstance(arg, float) else id(arg) for arg in args))
        if key not in self._made:
            self._made[key] = op(*map(self._variable, args))
        return self._made[key]

    @staticmethod
    def _variable(value: Any) -> Any:
        return ps.constant(value, dtype="float64") if isinstance(value, float) else value


def elementwise(inputs: dict[Any, Any], outputs: Sequence[Any]) -> list[Any]:
    """Apply a graph of scalars to arrays, as one loop.

    Parameters
    ----------
    inputs : dict
        Maps each scalar variable to the float64 tensor that takes its place.
    outputs : sequence
        Scalar variables to compute.

    Returns
    -------
    list
        One tensor for each output. Outputs that simplify to the same thing share one.
    """
    scalars = {variable: ps.float64() for variable in inputs}
    simplified = _Simplifier().run(scalars, outputs)
    distinct = {id(output): output for output in simplified}
    loop = Elemwise(ps.Composite([*scalars.values()], [*distinct.values()]))
    results = dict(zip(distinct, loop(*inputs.values(), return_list=True), strict=True))
    return [results[id(output)] for output in simplified]


class Fused:
    """A compiled elementwise function of 2-D arrays, safe to call from several threads.

    Parameters
    ----------
    inputs : dict
        Maps each scalar variable to the way it varies: by "cell", by "area" (one row) or by
        "batch" (one column).
    outputs : sequence
        Scalar variables to compute.
    """

    def __init__(self, inputs: dict[Any, str], outputs: Sequence[Any]) -> None:
        arrays = [pt.tensor(dtype="float64", shape=_SHAPES[kind]) for kind in inputs.values()]
        results = elementwise(dict(zip(inputs, arrays, strict=True)), outputs)
        loop = list(dict.fromkeys(results))
        self._order = [loop.index(result) for result in results]
        self._lock = threading.Lock()
        # C builds several times sooner than Numba, so it is preferred on both stacks.
        if pytensor.config.cxx:
            try:
                self._function = self._link(arrays, loop, "c")
                return
            except CompileError:
                logger.info("The C compiler failed, so Numba is used instead.")
        self._function = self._link(arrays, loop, "numba")

    def _link(self, arrays: list[Any], loop: list[Any], linker: str) -> Any:
        self.linker = linker
        mode = Mode(_AnnouncingCLinker() if linker == "c" else linker, None)
        watching = nullcontext() if linker == "c" else _watching_numba()
        with pytensor.config.change_flags(numba__fastmath=False), watching:
            function = pytensor.function(
                arrays, loop, mode=mode, on_unused_input="ignore", trust_input=True
            )
            # Numba compiles at the first call, which must happen under the flag.
            function(*(np.ones((1, 1)) for _ in arrays))
        return function

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Evaluate every output on float64 arrays."""
        with self._lock:
            results = self._function(*arrays)
        return [results[index] for index in self._order]
