"""`Lanes`: one float32 for each of WIDTH pixels, with arithmetic that compiles to SIMD code.

A kernel written on `Lanes` reads like code for one pixel and solves WIDTH of them. The type is an
LLVM vector, which the compiler fits to the registers of any CPU. No arithmetic mixes lanes, so a
pixel's result does not depend on the pixels beside it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from fastrange.kernels.jit import intrinsic

WIDTH = 16

# For annotations. These values exist in compiled code only.
Lanes = Any
Mask = Any  # one truth value a lane

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
# Added to a float32, this leaves the nearest whole number in the lowest mantissa bits.
_ROUNDER = _FLOATS([1.5 * 2.0**23] * WIDTH)
_TOWARD_FLOOR, _USUAL_ROUNDING = 9, 4  # as AVX-512 codes them


class _VectorType(types.Type):
    pass


LANES_TYPE, _mask = _VectorType("Lanes"), _VectorType("Mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = ir.FloatType() if vector == LANES_TYPE else ir.IntType(1)
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _VectorType):
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTS([0] * WIDTH))


def _emitter(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation for `emit(builder, *vectors)`; plain numbers are spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


def _binary(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        others = [kind for kind in (left, right) if kind != operand]
        fits = len(others) < 2 and all(isinstance(kind, types.Number) for kind in others)
        return result if fits else None

    type_callable(function)(lambda context: typer)
    lower_builtin(function, operand, operand)(_emitter(emit))
    if operand == LANES_TYPE:
        lower_builtin(function, operand, types.Number)(_emitter(emit))
        lower_builtin(function, types.Number, operand)(_emitter(emit))


def _unary(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda value: result if value == operand else None)
    lower_builtin(function, operand)(_emitter(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # Fused multiply-adds are the only liberty taken: NaN and the order of sums are kept.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)


def _llvm_function(name: str) -> Callable[..., Any]:
    return lambda builder, value: _call(builder, f"llvm.{name}.v{WIDTH}f32", value)


def _has(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


for _name in ("add", "sub", "mul", "truediv"):
    for _form in (_name, f"i{_name}"):
        _binary(getattr(operator, _form), LANES_TYPE, LANES_TYPE, _arithmetic(f"f{_name[-3:]}"))
for _name, _relation in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _binary(getattr(operator, _name), LANES_TYPE, _mask, _comparison(_relation))
for _operator in (operator.and_, operator.iand):
    _binary(_operator, _mask, _mask, lambda builder, a, b: builder.and_(a, b))
for _operator in (operator.or_, operator.ior):
    _binary(_operator, _mask, _mask, lambda builder, a, b: builder.or_(a, b))
_unary(operator.invert, _mask, _mask, lambda builder, a: builder.not_(a))
_unary(operator.neg, LANES_TYPE, LANES_TYPE, lambda builder, a: builder.fneg(a))
_unary(abs, LANES_TYPE, LANES_TYPE, _llvm_function("fabs"))


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return LANES_TYPE(number), _emitter(lambda builder, value: value)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return LANES_TYPE(value), _emitter(_llvm_function("sqrt"))


@intrinsic
def multiply_add(typing: Any, first: Any, second: Any, addend: Any) -> Any:
    """first·second + addend, where it matters which of two products is the fused one."""
    return LANES_TYPE(first, second, addend), _emitter(
        lambda builder, *values: _call(builder, f"llvm.fmuladd.v{WIDTH}f32", *values)
    )


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return LANES_TYPE(mask, chosen, otherwise), _emitter(
        lambda builder, *args: builder.select(*args)
    )


def _extreme(relation: str) -> Callable[..., Any]:
    return _emitter(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)
    )


@intrinsic
def lesser(typing: Any, first: Any, second: Any) -> Any:
    """The smaller of each pair; `second` where either is NaN."""
    return LANES_TYPE(first, second), _extreme("<")


@intrinsic
def greater(typing: Any, first: Any, second: Any) -> Any:
    """The larger of each pair; `second` where either is NaN."""
    return LANES_TYPE(first, second), _extreme(">")


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        bits = builder.bitcast(value, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), _emitter(emit)


@intrinsic
def permute(typing: Any, value: Any, places: Any) -> Any:
    """In each lane, what `value` has in the lane that `places` names. It moves whole pixels."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, indices = values[0], builder.fptosi(values[1], _INTS)
        # LLVM does not find the CPU's own instruction by itself.
        if _has(context, "avx512f"):
            return _call(builder, "llvm.x86.avx512.permvar.sf.512", source, indices)
        if _has(context, "avx2"):
            return _permute_halves(builder, source, indices)
        result = _FLOATS(ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            element = builder.extract_element(source, builder.extract_element(indices, lane))
            result = builder.insert_element(result, element, lane)
        return result

    return LANES_TYPE(value, places), generate


def _permute_halves(builder: Any, source: Any, indices: Any) -> Any:
    half = WIDTH // 2
    lanes = [ir.VectorType(_INTS.element, half)(list(range(at, at + half))) for at in (0, half)]
    sources, parts = (
        [builder.shuffle_vector(v, v, some) for some in lanes] for v in (source, indices)
    )
    from_low, from_high = (
        builder.shuffle_vector(
            *(_call(builder, "llvm.x86.avx2.permps", values, part) for part in parts),
            _INTS(list(range(WIDTH))),
        )
        for values in sources
    )
    is_low = builder.icmp_signed("<", indices, _INTS([half] * WIDTH))
    return builder.select(is_low, from_low, from_high)


@intrinsic
def rows_in_registers(typing: Any) -> Any:
    """How many Lanes a loop can keep in this CPU's registers, with room for its other values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.intp_t(8 if _has(context, "avx512f") else 4)

    return types.intp(), generate


@intrinsic
def fraction(typing: Any, value: Any) -> Any:
    """What `scale` leaves of its power, from 0 to 1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _has(context, "avx512dq"):
            return _call_512(builder, "reduce", values[0], _INTS.element(_TOWARD_FLOOR))
        return builder.fsub(values[0], builder.fsub(_floored(builder, values[0]), _ROUNDER))

    return LANES_TYPE(value), generate


@intrinsic
def scale(typing: Any, value: Any, power: Any) -> Any:
    """`value`·2ⁿ, where n is `power` less its `fraction`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _has(context, "avx512dq"):
            return _call_512(builder, "scalef", *values)
        low_bits = builder.bitcast(_floored(builder, values[1]), _INTS)
        shifted = builder.shl(low_bits, _INTS([_MANTISSA_BITS] * WIDTH))
        return builder.bitcast(builder.add(builder.bitcast(values[0], _INTS), shifted), _FLOATS)

    return LANES_TYPE(value, power), generate


def _floored(builder: Any, value: Any) -> Any:
    return builder.fadd(builder.fsub(value, _FLOATS([0.5] * WIDTH)), _ROUNDER)


def _call_512(builder: Any, name: str, *arguments: Any) -> Any:
    unmasked = _FLOATS(ir.Undefined), ir.IntType(WIDTH)(-1), _INTS.element(_USUAL_ROUNDING)
    return _call(builder, f"llvm.x86.avx512.mask.{name}.ps.512", *arguments, *unmasked)


@intrinsic
def binary_exponent(typing: Any, value: Any) -> Any:
    """⌊log₂ value⌋ of a positive value."""

    def emit(builder: Any, positive: Any) -> Any:
        biased = builder.lshr(builder.bitcast(positive, _INTS), _INTS([_MANTISSA_BITS] * WIDTH))
        return builder.sitofp(builder.sub(biased, _INTS([_EXPONENT_BIAS] * WIDTH)), _FLOATS)

    return LANES_TYPE(value), _emitter(emit)
