"""For compiled code, a number with several *lanes*, which one instruction adds or multiplies together.

The blocks of the expansion are too small for a compiler to vectorise, but like solves can run side by side.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pdmpdsl.engines.finite_volume.expansion.graph import LANES

_instruction: Any = intrinsic
"""Calls leave out the first argument, which a type checker cannot know."""
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="pdmpdsl.Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def _typing(_: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def _lowering(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _code)
    _define(getattr(operator, f"i{_name}"), _code)


@_instruction
def address(_: Any, array: Any) -> Any:
    """The start of a contiguous array, which the caller keeps alive. Passing it on counts no references."""

    def code(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return (types.CPointer(array.dtype)(array), code) if array.layout == "C" else None


def _place(builder: Any, pointer: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [at]), _VECTOR.as_pointer())


@_instruction
def load(_: Any, pointer: Any, at: Any) -> Any:
    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_place(builder, *values), align=8)

    return _LANES(pointer, types.intp), code


@_instruction
def store(_: Any, pointer: Any, at: Any, value: Any) -> Any:
    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[2], _place(builder, *values[:2]), align=8)

    return types.none(pointer, types.intp, value), code


@_instruction
def filled(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], index(0))
        return builder.shuffle_vector(first, _VECTOR(ir.Undefined), ir.VectorType(index, LANES)([0] * LANES))

    return _LANES(types.float64), code


@_instruction
def flagged(_: Any, bits: Any) -> Any:
    """1 in the lanes whose bit is set, and 0 in the others."""

    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        flags = builder.bitcast(builder.trunc(values[0], ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES))
        return builder.uitofp(flags, _VECTOR)

    return _LANES(types.int64), code
