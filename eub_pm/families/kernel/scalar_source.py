"""Writing plain Python loops over scalars in C++.

A function may assign, branch, loop, and call another of its kind. Its arguments are annotated as
`int` or as one of the arrays here, no two of which may overlap.
"""

from __future__ import annotations

import ast
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Reals: TypeAlias = np.ndarray
RealRows: TypeAlias = np.ndarray
Int64s: TypeAlias = np.ndarray
Int32s: TypeAlias = np.ndarray
UInt32s: TypeAlias = np.ndarray

u: Any = np.uint64
"""Marks an index as unsigned, which spares Numba a test for a negative one."""


class ArrayKind(NamedTuple):
    """What an annotation stands for. Every array is contiguous."""

    in_c: str
    dtype: type
    axes: int = 1


ARRAY_KINDS = {
    "Reals": ArrayKind("double", np.float64),
    "RealRows": ArrayKind("double", np.float64, 2),
    "Int64s": ArrayKind("Whole", np.int64),
    "Int32s": ArrayKind("int", np.int32),
    "UInt32s": ArrayKind("unsigned", np.uint32),
}

_SUPPORT = """
static inline Whole min(Whole a, Whole b) { return a < b ? a : b; }
static inline Whole max(Whole a, Whole b) { return a > b ? a : b; }
// A variable takes the type of its first value, and every whole number is wide.
template <class T> static inline T widened(T value) { return value; }
static inline Whole widened(int value) { return value; }
static inline Whole widened(unsigned value) { return value; }
"""
_OPERATORS: dict[Any, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "* 1.0 /", ast.USub: "-"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "&&", ast.Or: "||"},
}


def kinds_of(function: Callable[..., None]) -> dict[str, ArrayKind | None]:
    """Return the kind of each argument, or None for a whole number."""
    annotations = {k: text for k, text in function.__annotations__.items() if k != "return"}
    return {k: None if text == "int" else ARRAY_KINDS[text] for k, text in annotations.items()}


class _Writer:
    """Writes one function. An array `a` is a pointer, with `a_0` and `a_1` for its shape."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function, self._kinds = function, kinds_of(function)

    def _axes(self, name: str) -> int:
        return kind.axes if (kind := self._kinds.get(name)) else 0

    def _argument(self, node: ast.expr) -> list[str]:
        match node:
            case ast.Name(name):
                return [self._value(node), *(f"{name}_{k}" for k in range(self._axes(name)))]
            case ast.Subscript(ast.Name(name), index) if self._axes(name) == 2:
                return [f"{name} + {self._value(index)} * {name}_1", f"{name}_1"]
        return [self._value(node)]

    def _value(self, node: ast.expr) -> str:
        value = self._value
        match node:
            case ast.Constant(int(number) | float(number)):
                return repr(number)
            case ast.Name(name):
                known = self._function.__globals__.get(name)
                return repr(known) if name.isupper() and isinstance(known, int) else name
            case ast.UnaryOp(operator, operand):
                return f"({_OPERATORS[type(operator)]}{value(operand)})"
            case ast.BinOp(left, joiner, right) | ast.Compare(left, [joiner], [right]):
                return f"({value(left)} {_OPERATORS[type(joiner)]} {value(right)})"
            case ast.BoolOp(logic, parts):
                return f"({_OPERATORS[type(logic)].join(map(value, parts))})"
            case ast.IfExp(test, chosen, other):
                return f"({value(test)} ? {value(chosen)} : {value(other)})"
            case ast.Subscript(ast.Attribute(ast.Name(name), "shape"), ast.Constant(axis)):
                return f"{name}_{axis!r}"
            case ast.Subscript(ast.Name(name), ast.Tuple([row, column])):
                return f"{name}[{value(row)} * {name}_1 + {value(column)}]"
            case ast.Subscript(ast.Name(name), index) if self._axes(name) < 2:
                return f"{name}[{value(index)}]"
            case ast.Call(ast.Name("u"), [index]):
                return value(index)
            case ast.Call(ast.Name("len"), [ast.Name(name)]):
                return f"{name}_0"
            case ast.Call(ast.Name(name), arguments, []):
                return f"{name}({', '.join(x for each in arguments for x in self._argument(each))})"
        raise SyntaxError(f"{ast.unparse(node)} has no form in C here.")

    def _assignment(self, node: ast.Assign, known: set[str]) -> Iterator[str]:
        """Work out every value before any is stored, as Python does."""
        values = node.value.elts if isinstance(node.value, ast.Tuple) else [node.value]
        for k, value in enumerate(values):
            held = f"line_{node.lineno}_{k}"
            yield f"const auto {held} = widened({self._value(value)});"
        for targets in node.targets:
            for k, target in enumerate(
                targets.elts if isinstance(targets, ast.Tuple) else [targets]
            ):
                is_new = isinstance(target, ast.Name) and target.id not in known
                known.add(name := self._value(target))
                yield f"{'auto ' * is_new}{name} = line_{node.lineno}_{k};"

    def _range(self, name: str, arguments: list[ast.expr]) -> str:
        ends = [self._value(each) for each in arguments]
        first, end, step = {1: ["0", *ends, "1"], 2: [*ends, "1"], 3: ends}[len(ends)]
        test = f"{step} > 0 ? {name} < {name}_end : {name} > {name}_end"
        return f"for (Whole {name} = {first}, {name}_end = {end}; {test}; {name} += {step})"

    def _block(self, nodes: Sequence[ast.stmt], outer: set[str]) -> Iterator[str]:
        """Yield the lines. A variable lives in the block in which it is first assigned."""
        known = set(outer)
        yield "{"
        for node in nodes:
            match node:
                case ast.Assign():
                    yield from self._assignment(node, known)
                case ast.AugAssign(target, operator, value):
                    joiner = _OPERATORS[type(operator)]
                    yield f"{self._value(target)} {joiner}= {self._value(value)};"
                case ast.For(ast.Name(name), ast.Call(ast.Name("range"), arguments), body, []):
                    yield self._range(name, arguments)
                    yield from self._block(body, known | {name})
                case ast.While(test, body, []):
                    yield f"while ({self._value(test)})"
                    yield from self._block(body, known)
                case ast.If(test, body, otherwise):
                    yield f"if ({self._value(test)})"
                    yield from (*self._block(body, known), "else", *self._block(otherwise, known))
                case ast.Continue() | ast.Return(None):
                    yield f"{ast.unparse(node)};"
                case ast.Expr(ast.Constant(str())):
                    pass
                case ast.Expr(ast.Call() as call):
                    yield f"{self._value(call)};"
                case _:
                    raise SyntaxError(f"{ast.unparse(node)} has no form in C here.")
        yield "}"

    def lines(self, definition: ast.FunctionDef) -> Iterator[str]:
        """Yield the function, then one that calls it with numbers and the addresses of arrays."""
        name, parameters, passed = self._function.__name__, [], []
        for k, (own, kind) in enumerate(self._kinds.items()):
            array, axes = f"((const Array*) given[{k}])", range(self._axes(own))
            parameters.append(f"{kind.in_c}* __restrict {own}" if kind else f"Whole {own}")
            passed.append(f"({kind.in_c}*) {array}->data" if kind else f"given[{k}]")
            parameters += [f"Whole {own}_{axis}" for axis in axes]
            passed += [f"{array}->shape[{axis}]" for axis in axes]
        yield f"static __attribute__((noinline)) void {name}({', '.join(parameters)})"
        yield from self._block(definition.body, set(self._kinds))
        yield f'extern "C" void call_{name}(const Whole* given) {{ {name}({", ".join(passed)}); }}'


def in_c(functions: Sequence[Callable[..., None]]) -> str:
    """Return the source of some functions of one module, each of which may call those before it."""
    module = ast.parse(inspect.getsource(sys.modules[functions[0].__module__]))
    definitions = {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}
    written = (_Writer(each).lines(definitions[each.__name__]) for each in functions)
    return "\n".join([_SUPPORT, *(line for lines in written for line in lines)])
