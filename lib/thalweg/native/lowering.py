"""Teaching numba the `primitives`, and the `types` that kernels take."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from thalweg.native.types import (
    dtypes_of,
    fields_of,
    is_record,
    is_state,
    places_in,
    variants_of,
)

_I64 = ir.IntType(64)
_I32 = ir.IntType(32)
_FALSE = ir.Constant(ir.IntType(1), 0)


class _StateType(types.Type):  # type: ignore[misc]
    """A pointer to the words of a state."""

    def __init__(self, state: type, variant: int) -> None:
        self.fields = fields_of(state)
        self.variant = variant % variants_of(state)
        self.places = places_in(state)
        super().__init__(f"{state.__module__}.{state.__name__}{self.variant}")

    def field(self, context: Any, builder: Any, pointer: Any, name: str) -> tuple[Any, Any]:
        """The type of a field, and a pointer to it."""
        kind = numba_type(self.fields[name], self.variant)
        word = builder.gep(pointer, [_I64(self.places[name])])
        return kind, builder.bitcast(word, context.get_value_type(kind).as_pointer())


@register_model(_StateType)
class _StateModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _StateType) -> None:
        super().__init__(manager, kind, _I64.as_pointer())


@infer_getattr
class _StateFields(AttributeTemplate):  # type: ignore[misc]
    key = _StateType

    def generic_resolve(self, kind: _StateType, name: str) -> Any:
        return numba_type(kind.fields[name], kind.variant) if name in kind.fields else None


@lower_getattr_generic(_StateType)
def _load_field(context: Any, builder: Any, kind: _StateType, pointer: Any, name: str) -> Any:
    return builder.load(kind.field(context, builder, pointer, name)[1])


@lower_setattr_generic(_StateType)
def _store_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, field = signature.args[0].field(context, builder, args[0], name)
    builder.store(context.cast(builder, args[1], signature.args[1], kind), field)


def numba_type(hint: Any, variant: int) -> Any:
    """numba's type for one of ours."""
    if is_record(hint):
        fields = [numba_type(field, variant) for field in fields_of(hint).values()]
        return types.BaseTuple.from_types(fields, hint)
    if is_state(hint):
        return _StateType(hint, variant)
    if dtypes := dtypes_of(hint):
        return types.CPointer(numba.from_dtype(dtypes[variant % len(dtypes)]))
    return numba.typeof(hint())


def typed(signature: Any, emit: Callable[..., Any]) -> Any:
    """Pair a signature with `emit(builder, result_type, *arguments)`."""

    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return emit(builder, context.get_value_type(sig.return_type), *args)

    return signature, codegen


@intrinsic
def wide(typer: Any, x: Any) -> Any:
    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return context.cast(builder, args[0], sig.args[0], types.int64)

    return types.int64(x), codegen


@intrinsic
def at(typer: Any, p: Any, n: Any) -> Any:
    return typed(p(p, types.int64), lambda b, _, base, i: b.gep(base, [i]))


@intrinsic
def within(typer: Any, p: Any, n: Any) -> Any:
    return typed(p(p, types.int64), lambda b, _, pointer, count: pointer)


@intrinsic
def view(typer: Any, p: Any, kind: Any) -> Any:
    return typed(types.CPointer(kind.dtype)(p, kind), lambda b, to, p, _: b.bitcast(p, to))


@intrinsic
def state_at(typer: Any, where: Any, like: Any) -> Any:
    state = getattr(like, "instance_type", like)
    return typed(state(types.int64, like), lambda b, to, n, _: b.inttoptr(n, to))


@intrinsic
def words_in(typer: Any, like: Any) -> Any:
    count = getattr(like, "instance_type", like).places[""]
    return typed(types.int64(like), lambda *_: _I64(count))


@intrinsic
def array_at(typer: Any, where: Any, kind: Any) -> Any:
    pointer = types.CPointer(kind.dtype)
    return typed(pointer(types.int64, kind), lambda b, to, n, _: b.inttoptr(n, to))


@intrinsic
def item_size(typer: Any, kind: Any) -> Any:
    return typed(types.int64(kind), lambda *_: _I64(kind.dtype.bitwidth // 8))


@intrinsic
def exists(typer: Any, p: Any) -> Any:
    def emit(builder: Any, _: Any, pointer: Any) -> Any:
        return builder.icmp_signed("!=", builder.ptrtoint(pointer, _I64), _I64(0))

    return typed(types.boolean(p), emit)


@intrinsic
def copy(typer: Any, source: Any, target: Any, count: Any) -> Any:
    def emit(builder: Any, nothing: Any, given: Any, into: Any, items: Any) -> Any:
        cgutils.raw_memmove(builder, into, given, items, source.dtype.bitwidth // 8)
        return nothing(None)

    return typed(types.none(source, source, types.int64), emit)


@intrinsic
def add_atomically(typer: Any, p: Any, amount: Any) -> Any:
    def emit(builder: Any, _: Any, pointer: Any, number: Any) -> Any:
        return builder.add(builder.atomic_rmw("add", pointer, number, "acq_rel"), number)

    return typed(types.int64(p, types.int64), emit)


@intrinsic
def int_at(typer: Any, where: Any) -> Any:
    def emit(builder: Any, to: Any, number: Any) -> Any:
        return builder.sext(builder.load(builder.inttoptr(number, _I32.as_pointer())), to)

    return typed(types.int64(types.int64), emit)


@intrinsic
def address(typer: Any, p: Any) -> Any:
    return typed(types.int64(p), lambda b, to, value: b.ptrtoint(value, to))


@intrinsic(prefer_literal=True)
def local(typer: Any, n: Any, kind: Any) -> Any:
    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        return cgutils.alloca_once(builder, element, size=n.literal_value)

    return types.CPointer(kind.dtype)(n, kind), codegen


@intrinsic
def bits(typer: Any, x: Any) -> Any:
    return typed(types.int64(types.float64), lambda b, to, v: b.bitcast(v, to))


@intrinsic
def from_bits(typer: Any, n: Any) -> Any:
    return typed(types.float64(types.int64), lambda b, to, v: b.bitcast(v, to))


@intrinsic
def lowest_bit(typer: Any, n: Any) -> Any:
    return typed(types.int64(types.int64), lambda b, _, v: b.cttz(v, _FALSE))


@intrinsic
def bit_length(typer: Any, n: Any) -> Any:
    return typed(types.int64(types.int64), lambda b, _, v: b.sub(_I64(64), b.ctlz(v, _FALSE)))


@intrinsic
def bit_count(typer: Any, n: Any) -> Any:
    return typed(types.int64(types.int64), lambda b, _, v: b.ctpop(v))


@intrinsic
def swapped(typer: Any, p: Any, n: Any) -> Any:
    def emit(builder: Any, _: Any, pointer: Any, place: Any) -> Any:
        return builder.bswap(builder.load(builder.gep(pointer, [place]), align=1))

    return typed(p.dtype(p, types.int64), emit)


@intrinsic
def matches(typer: Any, p: Any, value: Any) -> Any:
    def emit(builder: Any, to: Any, pointer: Any, number: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 64)
        lanes = builder.load(builder.bitcast(pointer, vector.as_pointer()), align=1)
        one = builder.insert_element(
            vector(None), builder.trunc(number, vector.element), _I32(0)
        )
        wanted = builder.shuffle_vector(one, one, ir.VectorType(_I32, 64)(None))
        return builder.bitcast(builder.icmp_unsigned("==", lanes, wanted), to)

    return typed(types.int64(p, types.int64), emit)


@intrinsic
def pick(typer: Any, test: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, _: Any, *args: Any) -> Any:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    both = typer.unify_types(types.unliteral(a), types.unliteral(b))
    return typed(both(types.boolean, both, both), emit)


@intrinsic
def prefetch(typer: Any, p: Any) -> Any:
    def emit(builder: Any, nothing: Any, pointer: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        where = builder.bitcast(pointer, cgutils.voidptr_t)
        builder.call(hint, [where, _I32(0), _I32(3), _I32(1)])
        return nothing(None)

    return typed(types.none(p), emit)


@intrinsic
def call(typer: Any, function: Any, *arguments: Any) -> Any:
    kinds = [types.float64 if isinstance(a, types.Float) else types.int64 for a in arguments]

    def emit(builder: Any, _: Any, target: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given, len(kinds))
        kind = ir.FunctionType(_I64, [value.type for value in values]).as_pointer()
        return builder.call(builder.inttoptr(target, kind), values)

    return typed(types.int64(types.int64, types.StarArgTuple.from_types(kinds)), emit)
