"""Teaching numba the `eights`, as vectors of LLVM."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from thalweg.native.eights import NEIGHBOURS
from thalweg.native.lowering import typed

_I32, _I64, _F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_FLOATS, _WORDS = ir.VectorType(_F64, 8), ir.VectorType(_I64, 8)
_TRUTHS, _BYTE = ir.VectorType(ir.IntType(1), 8), ir.IntType(8)


class _EightType(types.Type):  # type: ignore[misc]
    pass


@register_model(_EightType)
class _EightModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _EightType) -> None:
        super().__init__(manager, kind, _FLOATS)


_EIGHT = _EightType("Eight")


def _either(kind: Any) -> Any:
    """The type as which an argument is taken that may be one number for all eight."""
    return kind if kind == _EIGHT else types.float64


def _joined(builder: Any, values: list[Any]) -> Any:
    vector = ir.VectorType(values[0].type, 8)(None)
    for k, value in enumerate(values):
        vector = builder.insert_element(vector, value, _I32(k))
    return vector


def _spread(builder: Any, value: Any) -> Any:
    return value if value.type == _FLOATS else _joined(builder, [value] * 8)


def _as_floats(builder: Any, vector: Any, kind: Any) -> Any:
    if isinstance(kind, types.Integer):
        return (builder.sitofp if kind.signed else builder.uitofp)(vector, _FLOATS)
    return vector if vector.type == _FLOATS else builder.fpext(vector, _FLOATS)


def _as_mask(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, _BYTE), _I64)


def _keep_bits(builder: Any, floats: Any, kept: int) -> Any:
    words = builder.and_(builder.bitcast(floats, _WORDS), _WORDS([kept] * 8))
    return builder.bitcast(words, _FLOATS)


@intrinsic
def around(typer: Any, block: Any, cell: Any, stride: Any) -> Any:
    def emit(builder: Any, _: Any, pointer: Any, centre: Any, width: Any) -> Any:
        values = []
        for row, col in NEIGHBOURS:
            middle = builder.gep(pointer, [builder.add(centre, builder.mul(width, _I64(row)))])
            values.append(builder.load(builder.gep(middle, [_I64(col)])))
        return _as_floats(builder, _joined(builder, values), block.dtype)

    return typed(_EIGHT(block, types.int64, types.int64), emit)


@intrinsic
def eight_at(typer: Any, p: Any) -> Any:
    def emit(builder: Any, _: Any, pointer: Any) -> Any:
        values = [builder.load(builder.gep(pointer, [_I64(k)])) for k in range(8)]
        return _as_floats(builder, _joined(builder, values), p.dtype)

    return typed(_EIGHT(p), emit)


@intrinsic
def exceeding(typer: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, _: Any, first: Any, second: Any) -> Any:
        return _as_mask(builder, builder.fcmp_ordered(">", first, _spread(builder, second)))

    return typed(types.int64(_EIGHT, _either(b)), emit)


@intrinsic
def where(typer: Any, mask: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, _: Any, number: Any, first: Any, second: Any) -> Any:
        truths = builder.bitcast(builder.trunc(number, _BYTE), _TRUTHS)
        return builder.select(truths, _spread(builder, first), _spread(builder, second))

    return typed(_EIGHT(types.int64, _either(a), _either(b)), emit)


@intrinsic
def put_eight(typer: Any, p: Any, a: Any) -> Any:
    def emit(builder: Any, nothing: Any, pointer: Any, floats: Any) -> Any:
        builder.store(floats, builder.bitcast(pointer, _FLOATS.as_pointer()), align=8)
        return nothing(None)

    return typed(types.none(types.CPointer(types.float64), _EIGHT), emit)


@intrinsic
def last_bits(typer: Any, a: Any) -> Any:
    def emit(builder: Any, _: Any, floats: Any) -> Any:
        return _as_mask(builder, builder.trunc(builder.bitcast(floats, _WORDS), _TRUTHS))

    return typed(types.int64(_EIGHT), emit)


@intrinsic
def without_last_bits(typer: Any, a: Any) -> Any:
    return typed(_EIGHT(_EIGHT), lambda builder, _, floats: _keep_bits(builder, floats, ~1))


@type_callable(abs)
def _type_abs(context: Any) -> Any:
    return lambda a: _EIGHT if a == _EIGHT else None


@lower_builtin(abs, _EightType)
def _abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _keep_bits(builder, args[0], 2**63 - 1)


def _teach(function: Any, instruction: str) -> None:
    """Let an operator work on an `Eight`."""

    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: _EIGHT if a == _EIGHT else None

    @lower_builtin(function, _EightType, _EightType)
    @lower_builtin(function, _EightType, types.float64)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], _spread(builder, args[1]))


_teach(operator.add, "fadd")
_teach(operator.sub, "fsub")
_teach(operator.mul, "fmul")
_teach(operator.truediv, "fdiv")
