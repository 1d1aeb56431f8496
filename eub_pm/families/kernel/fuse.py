"""Compiling a scalar PyTensor graph into one fused elementwise loop.

PyTensor's general rewriter takes many seconds on second derivatives, and may reorder arithmetic
that was arranged to avoid cancellation. These graphs need only their zeros and ones removed.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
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
from pytensor.graph.utils import MethodNotDefined
from pytensor.tensor.elemwise import Elemwise

from eub_pm._util.progress import announce, logger
from eub_pm.families.kernel.vector_loop import Program, Slot, found, given

Loop = Callable[[Sequence[np.ndarray]], np.ndarray]

_SHAPES = {"cell": (None, None), "area": (1, None), "batch": (None, 1)}
_NUMPY_TYPES = """
typedef double npy_float64, npy_double;
typedef float npy_float32;
// As wide as a double, so that a vector holds as many of each.
typedef long long npy_bool, npy_int8, npy_int16, npy_int32, npy_int64;
"""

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


def _composite(inputs: Iterable[Any], outputs: Sequence[Any]) -> tuple[Any, list[int]]:
    """Return the graph as one scalar operation, and the place of each output among that one's."""
    scalars = {variable: ps.float64() for variable in inputs}
    simplified = _Simplifier().run(scalars, outputs)
    distinct = {id(output): output for output in simplified}
    places = [list(distinct).index(id(output)) for output in simplified]
    return ps.Composite([*scalars.values()], [*distinct.values()]), places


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
    composite, places = _composite(inputs, outputs)
    results = Elemwise(composite)(*inputs.values(), return_list=True)
    return [results[place] for place in places]


def _program(composite: Any, places: Sequence[int]) -> Program:
    """Have PyTensor write the graph in C."""
    inputs, outputs = range(composite.nin), range(composite.nout)
    node = composite.make_node(*(each.type() for each in composite.inputs))
    names = [given(k) for k in inputs], [f"y{k}" for k in outputs]
    statements = [
        f"double {', '.join(names[1])};",
        composite.c_code(node, "graph", *names, {"fail": "return;", "id": "0"}),
        *(f"{found(k)} = y{place};" for k, place in enumerate(places)),
    ]
    support = composite.c_support_code() + composite.c_support_code_apply(node, "graph")
    slots = [Slot(k, 0) for k in inputs]
    return Program("\n".join(statements), slots, len(places), 2, _NUMPY_TYPES + support)


def _by_numba(composite: Any, places: Sequence[int], kinds: Iterable[str]) -> Loop:
    arrays = [pt.tensor(dtype="float64", shape=_SHAPES[kind]) for kind in kinds]
    outputs, lock = Elemwise(composite)(*arrays, return_list=True), threading.Lock()
    with pytensor.config.change_flags(numba__fastmath=False), _watching_numba():
        function = pytensor.function(
            arrays, outputs, mode=Mode("numba", None), on_unused_input="ignore", trust_input=True
        )
        # Numba compiles at the first call, which must happen under the flag.
        function(*(np.ones((1, 1)) for _ in arrays))

    def loop(values: Sequence[np.ndarray]) -> np.ndarray:
        with lock:
            results = function(*values)
        return np.array([results[place] for place in places])

    return loop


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
        composite, places = _composite(inputs, outputs)
        in_c = None
        # A user's family may have an operation that PyTensor cannot write in C.
        with suppress(MethodNotDefined, NotImplementedError):
            in_c = _program(composite, places).compiled(_compiling)
        if in_c is None and pytensor.config.cxx:
            logger.info("The C compiler failed, so Numba is used instead.")
        self.linker = "numba" if in_c is None else "c"
        self._loop: Loop = in_c or _by_numba(composite, places, inputs.values())

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """Evaluate every output on float64 arrays. The outputs run along the first axis."""
        return self._loop(arrays)
