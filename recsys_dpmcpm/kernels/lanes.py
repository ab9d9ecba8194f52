"""A SIMD vector of sixteen float32 lanes as a Numba type, with its arithmetic.

The hot loops run over 5 to 30 classes or factors: too few for LLVM to vectorise on its own. LLVM
lowers this type to the processor's own SIMD (SSE, AVX, NEON). Nothing here checks bounds, so
callers pad their arrays to a multiple of `WIDTH`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from recsys_dpmcpm.kernels.jit import inline

WIDTH = 16
Lanes = Any  # exists in compiled code only

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, WIDTH), ir.VectorType(_INT, WIDTH)
_FASTMATH_FLAGS = ("contract",)  # allows fused multiply-add


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{WIDTH}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_LANES = _LanesType()


def padded_size(count: int) -> int:
    """Return the smallest multiple of `WIDTH` that holds `count` values."""
    return -(-count // WIDTH) * WIDTH


def _shuffle(builder: Any, first: Any, second: Any, indices: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTS, indices))


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """Return a vector as it is, and broadcast a scalar to one."""
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    vector = builder.insert_element(ir.Constant(_FLOATS, None), scalar, _INT(0))
    return _shuffle(builder, vector, vector, [0] * WIDTH)


def _operation(build: Callable[..., Any], return_type: Any = _LANES) -> Any:
    """Turn `build(builder, *vectors)` into an intrinsic that broadcasts scalar arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    typers: dict[int, Callable[..., Any]] = {
        1: lambda _, a: (return_type(a), generate),
        2: lambda _, a, b: (return_type(a, b), generate),
        4: lambda _, a, b, c, d: (return_type(a, b, c, d), generate),
    }
    return intrinsic(typers[build.__code__.co_argcount - 1])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return a vector pointer to element `values[1]` of the flattened array `values[0]`."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _FLOATS.as_pointer())


def _is_contiguous_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _load(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_FLOATS)

    return (_LANES(array, types.intp), generate) if _is_contiguous_float32(array) else None


def _store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (
        (types.none(array, types.intp, _LANES), generate) if _is_contiguous_float32(array) else None
    )


def _select_less(builder: Any, a: Any, b: Any, if_true: Any, if_false: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), if_true, if_false)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return _select_less(builder, b, a, a, b)


def _reduce(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Reduce a vector to a scalar with `combine`, by a butterfly of shuffles."""
    for step in (8, 4, 2, 1):
        swapped = [lane ^ step for lane in range(WIDTH)]
        vector = combine(vector, _shuffle(builder, vector, vector, swapped))
    return builder.extract_element(vector, _INT(0))


def _cumsum(builder: Any, vector: Any) -> Any:
    zeros = ir.Constant(_FLOATS, None)
    for step in (1, 2, 4, 8):
        shifted = [lane - step if lane >= step else WIDTH for lane in range(WIDTH)]
        vector = builder.fadd(vector, _shuffle(builder, vector, zeros, shifted))
    return vector


def _count_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.zext(builder.ctpop(bits), cgutils.intp_t)


def _llvm_call(name: str) -> Any:
    """Wrap the LLVM intrinsic `llvm.<name>` as an operation on one vector."""

    def build(builder: Any, vector: Any) -> Any:
        function_type = ir.FunctionType(_FLOATS, [_FLOATS])
        symbol = f"llvm.{name}.v{WIDTH}f32"
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        return builder.call(function, [vector])

    return _operation(build)


def _integer_vector(value: int) -> Any:
    return ir.Constant(_INTS, [value] * WIDTH)


def _build_power_of_two(builder: Any, power: Any) -> Any:
    biased = builder.add(builder.fptosi(power, _INTS), _integer_vector(127))
    return builder.bitcast(builder.shl(biased, _integer_vector(23)), _FLOATS)


def _build_exponent(builder: Any, vector: Any) -> Any:
    biased = builder.lshr(builder.bitcast(vector, _INTS), _integer_vector(23))
    return builder.sitofp(builder.sub(biased, _integer_vector(127)), _FLOATS)


def _lane_indices(_: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_FLOATS, [float(lane) for lane in range(WIDTH)])


def _hashed_uniforms(_: Any, counter: Any) -> Any:
    """Define the intrinsic that hashes a counter into a vector of uniforms, with SplitMix64."""
    words = ir.VectorType(ir.IntType(64), WIDTH // 2)

    def constant(value: int) -> Any:
        return ir.Constant(words, [value] * (WIDTH // 2))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = builder.insert_element(ir.Constant(words, None), values[0], _INT(0))
        broadcast_mask = ir.Constant(ir.VectorType(_INT, WIDTH // 2), None)
        state = builder.shuffle_vector(state, state, broadcast_mask)
        state = builder.add(state, ir.Constant(words, list(range(WIDTH // 2))))
        state = builder.mul(state, constant(0x9E3779B97F4A7C15))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = builder.mul(
                builder.xor(state, builder.lshr(state, constant(shift))), constant(factor)
            )
        odd_integers = builder.or_(
            builder.lshr(builder.bitcast(state, _INTS), _integer_vector(8)), _integer_vector(1)
        )
        return builder.fmul(
            builder.sitofp(odd_integers, _FLOATS), ir.Constant(_FLOATS, [2.0**-24] * WIDTH)
        )

    return _LANES(types.uint64), generate


# load(array, start) and store(array, start, vector) count `start` in the flattened array.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
lane_indices: Any = intrinsic(_lane_indices)
# SplitMix64's outputs `counter` to `counter + 7`, split into 16 uniforms strictly inside (0, 1).
hashed_uniforms: Any = intrinsic(_hashed_uniforms)
# The operations below accept a scalar in place of any vector, and broadcast it.
fill = _operation(lambda builder, value: value)
# select_less(a, b, if_true, if_false) is np.where(a < b, if_true, if_false).
select_less = _operation(_select_less)
maximum = _operation(_maximum)
minimum = _operation(lambda builder, a, b: _select_less(builder, a, b, a, b))
reduce_sum = _operation(
    lambda builder, vector: _reduce(builder, vector, builder.fadd), types.float32
)
reduce_prod = _operation(
    lambda builder, vector: _reduce(builder, vector, builder.fmul), types.float32
)
reduce_max = _operation(
    lambda builder, vector: _reduce(builder, vector, lambda a, b: _maximum(builder, a, b)),
    types.float32,
)
last = _operation(
    lambda builder, vector: builder.extract_element(vector, _INT(WIDTH - 1)), types.float32
)
first = _operation(lambda builder, vector: builder.extract_element(vector, _INT(0)), types.float32)
cumsum = _operation(_cumsum)
count_less = _operation(_count_less, types.intp)  # the number of lanes in which a < b
sqrt = _llvm_call("sqrt")
absolute = _llvm_call("fabs")
_floor = _llvm_call("floor")
power_of_two = _operation(_build_power_of_two)
exponent = _operation(_build_exponent)  # floor(log2(x)), read from the bits of a positive x


def _define_operator(instruction: str, *operators: Any) -> None:
    """Implement Python's `operators` on vectors by an LLVM `instruction`.

    They are lowered in place: an `overload` would be compiled as a function for every pair of
    types.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        vectors = (_as_lanes(context, builder, *pair) for pair in pairs)
        return getattr(builder, instruction)(*vectors, flags=_FASTMATH_FLAGS)

    for python_operator in operators:
        type_callable(python_operator)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
        for operand_types in (
            (_LanesType, _LanesType),
            (_LanesType, types.Number),
            (types.Number, _LanesType),
        ):
            lower_builtin(python_operator, *operand_types)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


@inline
def one_hot(lane: int) -> Lanes:
    """Return a vector with 1 in `lane` and 0 elsewhere; all 0 if `lane` is out of range."""
    return select_less(absolute(lane_indices() - lane), 0.5, 1.0, 0.0)


@inline
def exp(x: Lanes) -> Lanes:
    """Return e**x for x <= 88, to float32 precision; exactly 0 below -80, to avoid denormals."""
    clipped = maximum(x, -80.0)
    power = _floor(clipped * 1.4426950408889634 + 0.5)
    remainder = clipped - power * 0.693359375 + power * 2.1219444005469057e-4  # ln 2 in two parts
    square = remainder * remainder
    series = (1 / 24 + remainder * (1 / 120)) + square * (1 / 720)
    series = (1.0 + remainder) + square * (0.5 + remainder * (1 / 6)) + (square * square) * series
    return select_less(x, -80.0, 0.0, series * power_of_two(power))


@inline
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm of 1e-37 <= x <= 1e37, to float32 precision."""
    power = exponent(x * 1.4142135623730951)
    mantissa = x * power_of_two(0.0 - power)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = 2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9))))
    return power * 0.6931471805599453 + ratio * series
