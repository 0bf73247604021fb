"""Eight numbers that kernels handle as one, in the processor's vector registers.

numba vectorises long simple loops by itself, but not short ones, sums of floats, or eight small matrices
factored side by side. Lanes take ``+ - * /``, comparisons, ``& |`` and ``abs``, with each other or with plain
numbers. Sixteen numbers in single precision take ``+ - *``. LLVM maps them to whatever vector width the
machine has. They exist only inside kernels.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import models, register_model

from xsphere.core.arrays import Floats
from xsphere.errors import InputError

WIDTH = 8


def intrinsic(definition: Any) -> Any:
    """Untyped, because an intrinsic is called without the first argument of its definition."""
    return _refuse if config.DISABLE_JIT else extending.intrinsic(definition)  # type: ignore[attr-defined]


def _refuse(*_: Any) -> Any:
    raise InputError("xsphere's kernels run only when compiled, but NUMBA_DISABLE_JIT is set. Unset it.")


class _LanesType(types.Type):
    def __init__(self, name: str, element: ir.Type, width: int = WIDTH) -> None:
        self.vector = ir.VectorType(element, width)
        super().__init__(name)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


_NUMBERS = _LanesType("Lanes", ir.DoubleType())
_SINGLES = _LanesType("Singles", ir.FloatType(), 2 * WIDTH)
_MASK = _LanesType("Mask", ir.IntType(1))
_TALLY = _LanesType("Tally", ir.IntType(64))


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic of one to three operands, of which plain numbers are spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature, operands))

    by_count = {
        1: lambda _, a: (result(a), generate),
        2: lambda _, a, b: (result(a, b), generate),
        3: lambda _, a, b, c: (result(a, b, c), generate),
    }
    return intrinsic(by_count[emit.__code__.co_argcount - 1])


def _spread(context: Any, builder: Any, signature: Any, operands: Any) -> Iterator[Any]:
    vector, scalar = (
        (_SINGLES.vector, types.float32) if _SINGLES in signature.args else (_NUMBERS.vector, types.float64)
    )
    for value, kind in zip(operands, signature.args, strict=True):
        if isinstance(kind, _LanesType):
            yield value
            continue
        number = context.cast(builder, value, kind, scalar)
        first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
        yield builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _call(builder: Any, name: str, result: ir.Type, *operands: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [offset]), _NUMBERS.vector.as_pointer())


def _is_contiguous(array: Any, dtype: Any = types.float64) -> bool:
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The lanes at a flat `offset` in a contiguous array of floats. Bounds are not checked."""
    kind = _SINGLES if _is_contiguous(array, types.float32) else _NUMBERS

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), kind.vector.as_pointer())
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return (kind(array, offset), generate) if kind is _SINGLES or _is_contiguous(array) else None


@intrinsic
def store_truncated(_: Any, array: Any, offset: Any, singles: Any) -> Any:
    """Sixteen singles, which must fit, into an int16 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        wide, narrow = (ir.VectorType(ir.IntType(size), 2 * WIDTH) for size in (32, 16))
        whole = builder.fptosi(arguments[2], wide)
        for relation, limit in (("<", 2**15 - 1), (">", -(2**15))):  # Saturation is one instruction.
            limits = wide([limit] * wide.count)
            whole = builder.select(builder.icmp_signed(relation, whole, limits), whole, limits)
        address = builder.bitcast(_address(context, builder, signature, arguments), narrow.as_pointer())
        builder.store(builder.trunc(whole, narrow), address, align=2)

    return (types.none(array, offset, _SINGLES), generate) if _is_contiguous(array, types.int16) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The inverse of `load`. A float32 array takes the lanes rounded."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, values = _address(context, builder, signature, arguments), arguments[2]
        if array.dtype == types.float32 and lanes == _NUMBERS:
            values = builder.fptrunc(values, ir.VectorType(ir.FloatType(), WIDTH))
        builder.store(
            values, builder.bitcast(address, values.type.as_pointer()), align=array.dtype.bitwidth // 8
        )

    fits = (_is_contiguous(array) and lanes == _NUMBERS) or (
        _is_contiguous(array, types.float32) and lanes in _FLOATS
    )
    return (types.none(array, offset, lanes), generate) if fits else None


@intrinsic
def next_two(_: Any, array: Any, offset: Any, first: Any) -> Any:
    """Bits for those of the 32 numbers at `offset` in an int16 array that equal `first` or one more."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.VectorType(ir.IntType(16), 32)
        numbers = builder.load(
            builder.bitcast(_address(context, builder, signature, arguments), row.as_pointer()), align=2
        )
        single = builder.insert_element(row(ir.Undefined), arguments[2], ir.IntType(32)(0))
        above = builder.sub(
            numbers, builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), 32)(None))
        )
        return builder.zext(
            builder.bitcast(builder.icmp_unsigned("<", above, row([2] * 32)), ir.IntType(32)), ir.IntType(64)
        )

    return (types.int64(array, offset, types.int16), generate) if _is_contiguous(array, types.int16) else None


@intrinsic
def gather(_: Any, array: Any, rows: Any, offset: Any) -> Any:
    """One lane from each of the `rows` of a contiguous float64 array, at a flat `offset` within the row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, chosen = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 1)
        )
        first = builder.gep(source.data, [context.cast(builder, arguments[2], signature.args[2], types.intp)])
        row_size = functools.reduce(builder.mul, cgutils.unpack_tuple(builder, source.shape)[1:])
        lanes = _NUMBERS.vector(ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            start = builder.mul(builder.load(builder.gep(chosen.data, [lane])), row_size)
            lanes = builder.insert_element(lanes, builder.load(builder.gep(first, [start])), lane)
        return lanes

    return (_NUMBERS(array, rows, offset), generate) if _is_contiguous(array) else None


@intrinsic
def columns(_: Any, array: Any, rows: Any, first: Any) -> Any:
    """`gather` at every offset of rows that are WIDTH long, from `rows[first]` on. Transposing is quicker."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, chosen = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 1)
        )
        table = builder.bitcast(source.data, _NUMBERS.vector.as_pointer())
        own = builder.gep(chosen.data, [arguments[2]])
        numbers = (builder.load(builder.gep(own, [ir.IntType(32)(lane)])) for lane in range(WIDTH))
        matrix = [builder.load(builder.gep(table, [number]), align=8) for number in numbers]
        for bit in (1, 2, 4):  # each round exchanges one bit between the numbers of row and lane
            low = [WIDTH + lane - bit if lane & bit else lane for lane in range(WIDTH)]
            masks = [ir.VectorType(ir.IntType(32), WIDTH)([lane + by for lane in low]) for by in (0, bit)]
            matrix = [
                builder.shuffle_vector(matrix[row & ~bit], matrix[row | bit], masks[bool(row & bit)])
                for row in range(WIDTH)
            ]
        return context.make_tuple(builder, signature.return_type, matrix)

    return (
        (types.UniTuple(_NUMBERS, WIDTH)(array, rows, types.intp), generate)
        if _is_contiguous(array)
        else None
    )


@intrinsic
def no_tally(_: Any) -> Any:
    """A count of zero for each lane. Adding a mask to it costs one instruction."""
    return _TALLY(), lambda *_: _TALLY.vector(None)


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The position of the lowest set bit, for walking through `bits`."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(1))


@extending.register_jitable
def aligned(size: int) -> Floats:
    """An empty buffer that begins on a cache line, so that no load of lanes straddles two."""
    buffer = np.empty(size + WIDTH)
    skip = -(np.int64(buffer.ctypes.data) // 8) % WIDTH
    return buffer[skip : skip + size]


def _total(builder: Any, lanes: Any) -> Any:
    if lanes.type == _TALLY.vector:
        count = _call(builder, f"llvm.vector.reduce.add.v{WIDTH}i64", ir.IntType(64), lanes)
        return builder.sitofp(count, ir.DoubleType())
    parts = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(WIDTH)]
    while half := len(parts) // 2:
        parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


def _extreme(relation: str) -> Callable[..., Any]:
    def emit(builder: Any, lanes: Any) -> Any:
        while half := lanes.type.count // 2:
            masks = (
                ir.VectorType(ir.IntType(32), half)(list(range(first, first + half))) for first in (0, half)
            )
            a, b = (builder.shuffle_vector(lanes, lanes, mask) for mask in masks)
            lanes = builder.select(builder.fcmp_ordered(relation, a, b), a, b)
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return emit


spread = _operation(_NUMBERS, lambda builder, number: number)
sqrt = _operation(_NUMBERS, lambda builder, a: _call(builder, f"llvm.sqrt.v{WIDTH}f64", a.type, a))
where = _operation(_NUMBERS, lambda builder, mask, a, b: builder.select(mask, a, b))
# Bit i of the result is lane i of the mask.
bits = _operation(types.int64, lambda b, mask: b.zext(b.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64)))
total = _operation(types.float64, _total)
least, greatest = (_operation(types.float64, _extreme(relation)) for relation in "<>")


def _define(symbol: Callable[..., Any], results: dict[_LanesType, Any], emit: Callable[..., Any]) -> None:
    """By the type of the lanes among the operands. `overload` would compile a function for each use."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature, operands))

    class Typing(templates.AbstractTemplate):
        def generic(self, operands: Any, _: Any) -> Any:
            found = [results[kind] for kind in operands if kind in results]
            return found[0](*operands) if found else None

    one, number = _LanesType, types.Number
    for form in {symbol, getattr(operator, f"i{symbol.__name__.rstrip('_')}", symbol)}:
        templates.infer_global(form)(Typing)
        for operands in [(one,)] if symbol is abs else [(one, one), (one, number), (number, one)]:
            extending.lower_builtin(form, *operands)(generate)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)


def _add(builder: Any, a: Any, b: Any) -> Any:
    is_tally = a.type == _TALLY.vector
    return builder.add(a, builder.zext(b, a.type)) if is_tally else _arithmetic("fadd")(builder, a, b)


_FLOATS = {_NUMBERS: _NUMBERS, _SINGLES: _SINGLES}
_define(operator.add, _FLOATS | {_TALLY: _TALLY}, _add)
for _name, _instruction in {"sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _FLOATS, _arithmetic(_instruction))
for _name, _relation in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), {_NUMBERS: _MASK}, _comparison(_relation))
_define(abs, {_NUMBERS: _NUMBERS}, lambda builder, a: _call(builder, f"llvm.fabs.v{WIDTH}f64", a.type, a))
_define(operator.and_, {_MASK: _MASK}, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, {_MASK: _MASK}, lambda builder, a, b: builder.or_(a, b))
