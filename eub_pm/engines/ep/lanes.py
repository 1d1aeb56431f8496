"""Several numbers that Numba holds in vector registers, which it will not do of its own accord."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_DOUBLE_BYTES = 8


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("lanes")


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _in_every_lane(builder: Any, number: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, LANES), None))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Return a row of a contiguous (rows, `LANES`) array."""

    def code(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=_DOUBLE_BYTES)

    return _LANES(array, types.intp), code


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Overwrite such a row."""

    def code(context: Any, builder: Any, _: Any, given: Any) -> Any:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=_DOUBLE_BYTES)

    return types.void(array, types.intp, _LANES), code


@intrinsic
def times(_: Any, number: Any, lanes: Any) -> Any:
    """Multiply each lane by one number."""

    def code(_context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.fmul(_in_every_lane(builder, given[0]), given[1])

    return _LANES(types.float64, _LANES), code


@intrinsic
def minus(_: Any, first: Any, second: Any) -> Any:
    """Subtract, lane by lane."""
    return _LANES(_LANES, _LANES), lambda _context, builder, _, given: builder.fsub(*given)
