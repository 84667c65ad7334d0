"""Teaches numba to read a `Sim` through a bare pointer, and to compile the kernels as one unit.

Arrays and tuples of arrays would bring reference counts and long argument lists, which cost more to compile and to run
than the simulation itself.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from llvmlite import ir
from numba.core import cgutils, compiler, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, ConcreteTemplate, infer_getattr, infer_global
from numba.extending import lower_builtin, models, register_model

from pdmpdsl.engines.simulation.kernels.record import COLUMNS, FIELDS, OFFSETS, ROWS, Tables
from pdmpdsl.engines.simulation.numba_versions import numba_version

Function = TypeVar("Function", bound=Callable[..., Any])

_TAKES_ATTRIBUTES = numba_version() >= (0, 68)
"""With numba 0.62, giving a function an attribute aborts the interpreter."""
_WORD = ir.IntType(64)
_REALS, _INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)
_TYPES = {"int": types.int64, "float": types.float64, "Reals": _REALS, "Integers": _INTEGERS}


class SimType(types.Type):
    def __init__(self) -> None:
        super().__init__("Sim")


SIM = SimType()
KERNEL = types.void(SIM)
COMPUTE = types.int64(types.int64, _REALS, _INTEGERS)
register_model(SimType)(models.OpaqueModel)


class _Column(types.CPointer):
    """A pointer to the first item of one column of `record.Rows`."""

    def __init__(self, stored: Any, stride: int) -> None:
        super().__init__(types.float64 if stored == types.float64 else types.int64)
        self.stored, self.stride, self.name = stored, stride, f"Column({stored}, {stride})"

    @property
    def key(self) -> Any:
        return self.stored, self.stride


register_model(_Column)(models.OpaqueModel)


def _column_type(name: str) -> _Column:
    rows = ROWS[COLUMNS[name]]
    return _Column(getattr(types, rows.dtype), len(rows.columns))


def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    column, index = signature.args[0], context.cast(builder, args[1], signature.args[1], types.int64)
    first = builder.bitcast(args[0], context.get_value_type(column.stored).as_pointer())
    return builder.gep(first, [builder.mul(index, _WORD(column.stride))])


@lower_builtin(operator.getitem, _Column, types.Integer)
def _read_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = builder.load(_item(context, builder, signature, args))
    return context.cast(builder, value, signature.args[0].stored, signature.return_type)


@lower_builtin(operator.setitem, _Column, types.Integer, types.Any)
def _write_item(context: Any, builder: Any, signature: Any, args: Any) -> None:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].stored)
    builder.store(value, _item(context, builder, signature, args))


@infer_getattr
class _Fields(AttributeTemplate):
    key = SimType

    def generic_resolve(self, sim: SimType, name: str) -> Any:  # type: ignore[override]
        return _column_type(name) if name in COLUMNS else _TYPES[FIELDS[name]] if name in FIELDS else None


def _address(context: Any, builder: Any, sim: Any, name: str) -> Any:
    word = builder.gep(builder.bitcast(sim, _WORD.as_pointer()), [_WORD(OFFSETS[name])])
    return builder.bitcast(word, context.get_value_type(_TYPES[FIELDS[name]]).as_pointer())


@lower_getattr_generic(SimType)
def _read(context: Any, builder: Any, kind: Any, sim: Any, name: str) -> Any:
    if name in COLUMNS:
        rows, column = _read(context, builder, kind, sim, COLUMNS[name]), _column_type(name)
        offset = ROWS[COLUMNS[name]].columns.index(name) * column.stored.bitwidth // 8
        return builder.gep(builder.bitcast(rows, context.get_value_type(column)), [_WORD(offset)])
    value = builder.load(_address(context, builder, sim, name))
    if name in Tables.__annotations__ or FIELDS[name] in ("Reals", "Integers"):
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(SimType)
def _write(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    value = context.cast(builder, args[1], signature.args[1], _TYPES[FIELDS[name]])
    builder.store(value, _address(context, builder, args[0], name))


def _declare(function: Callable[..., Any], signature: Any, lower: Callable[..., Any]) -> None:
    template = type("Kernel", (ConcreteTemplate,), {"key": function, "cases": [signature]})
    infer_global(function, types.Function(template))
    lower_builtin(function, *signature.args)(lower)


def kernel(function: Function, inline: bool | None = None) -> Function:
    """Make an annotated function callable from compiled code. It must not raise.

    `numba.njit` would optimise and assemble each function again inside every caller, all the way up, which takes ten
    times as long. A kernel goes once into the library of the C function that is being compiled.
    """
    kinds = _TYPES | {"Sim": SIM, "bool": types.boolean, "None": types.none}
    *arguments, returned = (kinds[name] for name in function.__annotations__.values())
    descriptors: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        library = context.active_code_library
        if library not in descriptors:
            flags: Any = compiler.Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
            flags.nrt, flags.error_model, flags.forceinline = False, "numpy", bool(inline)
            descriptors[library] = compiler.compile_extra(
                context.typing_context, context, function, signature.args, returned, flags, {}, library
            ).fndesc
            compiled = library.get_function(descriptors[library].mangled_name)
            compiled.linkage = "linkonce_odr"
            # The loops are short, and unrolling only slows them.
            for attribute in ["optsize", *["noinline"] * (inline is False)] if _TAKES_ATTRIBUTES else ():
                compiled.add_function_attribute(attribute)
        return context.call_internal_no_propagate(builder, descriptors[library], signature, args)[1]

    _declare(function, returned(*arguments), lower)
    return function


def inlined(function: Function) -> Function:
    """A kernel that is small and hot."""
    return kernel(function, inline=True)


def apart(function: Function) -> Function:
    """A kernel that stays out of its callers, whose own loops then keep their values in registers."""
    return kernel(function, inline=False)


def _primitive(signature: Any, build: Callable[..., Any]) -> Any:
    """A function whose instructions `build(builder, *arguments)` writes."""

    def primitive(*args: Any) -> Any:
        raise NotImplementedError("This function exists only in compiled code.")

    _declare(primitive, signature, lambda context, builder, _, args: build(builder, *args))
    return primitive


def _call(builder: Any, address: Any, *args: Any) -> Any:
    function = ir.FunctionType(_WORD, [arg.type for arg in args])
    return builder.call(builder.inttoptr(address, function.as_pointer()), args)


def _put(builder: Any, slots: Any, index: Any, value: Any, bit: Any) -> Any:
    slot = builder.gep(slots, [index])
    changed = builder.fcmp_unordered("!=", builder.load(slot), value)
    builder.store(value, slot)
    return builder.shl(builder.zext(changed, _WORD), bit)


def _copy(builder: Any, target: Any, source: Any, count: Any) -> Any:
    cgutils.raw_memcpy(builder, target, source, count, 8)
    return count


def _rotate(builder: Any, word: Any, count: Any) -> Any:
    return builder.or_(builder.shl(word, count), builder.lshr(word, builder.sub(_WORD(64), count)))


def _choose(builder: Any, test: Any, first: Any, second: Any) -> Any:
    """Without a branch, which LLVM would otherwise bring in, and the processor could not predict."""
    chosen = builder.select(test, first, second)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


def _prefetch(builder: Any, sim: Any, field: Any, word: Any) -> Any:
    array = builder.load(builder.gep(builder.bitcast(sim, _WORD.as_pointer()), [field]))
    address, half = builder.inttoptr(builder.add(array, builder.mul(word, _WORD(8))), cgutils.voidptr_t), ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [address.type, half, half, half])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [address, half(0), half(3), half(1)])  # data to read, into the nearest cache
    return word


_int, _real = types.int64, types.float64
call_block = _primitive(_int(_int, _int, _REALS, _INTEGERS), _call)
call_kernel = _primitive(_int(_int, SIM), _call)
copy = _primitive(_int(_REALS, _REALS, _int), _copy)
integers_from = _primitive(_INTEGERS(_INTEGERS, _int), lambda builder, array, index: builder.gep(array, [index]))
reals_from = _primitive(_REALS(_REALS, _int), lambda builder, array, index: builder.gep(array, [index]))
lowest_bit = _primitive(_int(_int), lambda builder, word: builder.cttz(word, ir.IntType(1)(0)))
shift_right = _primitive(_int(_int, _int), lambda builder, word, count: builder.lshr(word, count))
bits_of = _primitive(_int(_real), lambda builder, value: builder.bitcast(value, _WORD))
"""The bits of a float. They sort as the numbers do, if those are not negative."""
choose = _primitive(_int(types.boolean, _int, _int), _choose)
prefetch = _primitive(_int(SIM, _int, _int), _prefetch)
"""`prefetch(sim, field, word)` asks for a word of the array at that place in the record."""
rotate = _primitive(_int(_int, _int), _rotate)
# numba's own integer arithmetic promises LLVM that it never overflows.
wrapping_add = _primitive(_int(_int, _int), lambda builder, a, b: builder.add(a, b))
wrapping_multiply = _primitive(_int(_int, _int), lambda builder, a, b: builder.mul(a, b))
where = _primitive(_real(types.boolean, _real, _real), lambda builder, test, a, b: builder.select(test, a, b))
number = _primitive(_real(types.boolean), lambda builder, test: builder.uitofp(test, ir.DoubleType()))
put = _primitive(_int(_REALS, _int, _real, _int), _put)
"""`put(s, slot, value, bit)` stores the value, and returns that bit if the slot changed."""
