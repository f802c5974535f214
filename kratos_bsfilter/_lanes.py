"""Four numbers in one SIMD register, for kernels: a node's three components and a spare.

Numba vectorizes across a loop's turns only, which a sparse row does not allow. LLVM lowers these to any processor's
instructions. Numba's cache does not watch this file, so clear the cache after a change.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ._jit import helper

_FLAGS = ("contract", "nsz")


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), 4))


def _picked(builder: Any, vector: Any, *lanes: int) -> Any:
    """Lanes past the vector's own are zero."""
    return builder.shuffle_vector(vector, vector.type(None), ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    kind, index = signature.args[:2]
    data = context.make_array(kind)(context, builder, arguments[0]).data
    first = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
    return builder.bitcast(first, ir.VectorType(context.get_value_type(kind.dtype), count).as_pointer())


def _loading(count: int) -> Any:
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments, count)
            return _picked(builder, builder.load(address, align=array.dtype.bitwidth // 8), 0, 1, 2, 3)

        return (_Lanes(array.dtype)(array, index), generate) if array.is_c_contig else None

    return intrinsic(load)


def _storing(count: int) -> Any:
    def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            address = _address(context, builder, signature, arguments, count)
            builder.store(_picked(builder, arguments[2], *range(count)), address, align=array.dtype.bitwidth // 8)

        fits = array.is_c_contig and array.dtype == lanes.dtype
        return (types.none(array, index, lanes), generate) if fits else None

    return intrinsic(store)


# The index counts numbers, whatever the array's shape.
load3, load4, store3, store4 = _loading(3), _loading(4), _storing(3), _storing(4)


@intrinsic
def converted(_: Any, lanes: Any, like: Any) -> Any:
    """To the precision of an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.fpext if like.dtype.bitwidth > lanes.dtype.bitwidth else builder.fptrunc
        return convert(arguments[0], context.get_value_type(signature.return_type))

    return _Lanes(like.dtype)(lanes, like), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = context.get_value_type(signature.return_type)(None)
        return _picked(builder, builder.insert_element(zero, arguments[0], ir.IntType(32)(0)), 0, 0, 0, 0)

    return _Lanes(number)(number), generate


@intrinsic
def components(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(each)) for each in range(3)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(lanes.dtype, 3)(lanes), generate


@helper
def sum3(lanes: Any) -> Any:
    a, b, c = components(lanes)
    return a + b + c


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def lane_by_lane(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments, flags=_FLAGS)

    @overload(operation)
    def _(a, b):  # type: ignore[no-untyped-def]  # Numba wants the same signature as the lambda's.
        return (lambda a, b: lane_by_lane(a, b)) if isinstance(a, _Lanes) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
