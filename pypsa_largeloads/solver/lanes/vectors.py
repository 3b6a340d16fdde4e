"""A Numba type for a vector of `LANES` numbers, with the arithmetic of a float.

It is LLVM's own vector type, which the compiler splits into whatever registers the CPU has. An
array of vectors has the shape (n, `LANES`). These functions exist only in compiled code.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_BYTES = 8 * LANES
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def empty_vectors(*shape: int) -> np.ndarray:
    """An array of this many vectors, each within one cache line."""
    size = int(np.prod(shape)) * LANES
    memory = np.empty(size + LANES)
    first = -memory.ctypes.data % _BYTES // 8
    return memory[first : first + size].reshape(*shape, LANES)


def in_lanes(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Up to `LANES` arrays as one of vectors. The last fills the lanes that are left."""
    return np.array([*arrays, *[arrays[-1]] * (LANES - len(arrays))], dtype=float).T.copy()


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _VECTOR:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    vector = _LLVM_VECTOR(ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    if array_type.ndim == 2:
        data = builder.bitcast(data, _LLVM_VECTOR.as_pointer())
    return builder.gep(data, [context.cast(builder, arguments[1], index_type, types.intp)])


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=8)
        return value if array.ndim == 2 else _as_vector(context, builder, value, types.float64)

    return (_VECTOR(array, index), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, arguments[2], value)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if array.layout == "C" else None


def _lane_by_lane(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """The compiled form of an operation on two operands, each a vector or a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return operation(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return intrinsic(lambda _, left, right: (_VECTOR(left, right), generate))


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    apply = _lane_by_lane(lambda ll, a, b: getattr(ll, instruction)(a, b, flags=["contract"]))

    def choose(left: Any, right: Any) -> Any:
        def run(left: Any, right: Any) -> Any:
            return apply(left, right)

        return run if _VECTOR in (left, right) else None

    for each in operators:
        overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)

load = intrinsic(_load)
"""`load(array, i)` is its vector i. An array of single numbers gives the same to every lane."""
store = intrinsic(_store)
"""`store(array, i, value)` sets its vector i."""
larger = _lane_by_lane(lambda ll, a, b: ll.select(ll.fcmp_ordered(">", a, b), a, b))
"""The larger of two, lane by lane."""
smaller = _lane_by_lane(lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b))
"""The smaller of two, lane by lane."""
only_if = _lane_by_lane(
    lambda ll, on, a: ll.select(ll.fcmp_ordered(">", on, a.type(None)), a, a.type(None))
)
"""`only_if(on, value)` is the value where `on` is positive, and zero elsewhere, even for a NaN."""
