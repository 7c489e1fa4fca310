"""The LLVM code of `primitives`. Only the build imports this, as it needs numba."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_I64 = ir.IntType(64)
_I32 = ir.IntType(32)
_FALSE = ir.Constant(ir.IntType(1), 0)


def _typed(signature: Any, emit: Callable[..., Any]) -> Any:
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
    return _typed(p(p, types.int64), lambda b, _, base, i: b.gep(base, [i]))


@intrinsic
def view(typer: Any, where: Any, kind: Any) -> Any:
    result = types.CPointer(kind.dtype)
    if isinstance(where, types.CPointer):
        return _typed(result(where, kind), lambda b, to, p, _: b.bitcast(p, to))
    return _typed(result(types.int64, kind), lambda b, to, n, _: b.inttoptr(n, to))


@intrinsic
def address(typer: Any, p: Any) -> Any:
    return _typed(types.int64(p), lambda b, to, value: b.ptrtoint(value, to))


@intrinsic(prefer_literal=True)
def local(typer: Any, n: Any, kind: Any) -> Any:
    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        return cgutils.alloca_once(builder, element, size=n.literal_value)

    return types.CPointer(kind.dtype)(n, kind), codegen


@intrinsic
def bits(typer: Any, x: Any) -> Any:
    return _typed(types.int64(types.float64), lambda b, to, v: b.bitcast(v, to))


@intrinsic
def from_bits(typer: Any, n: Any) -> Any:
    return _typed(types.float64(types.int64), lambda b, to, v: b.bitcast(v, to))


@intrinsic
def lowest_bit(typer: Any, n: Any) -> Any:
    return _typed(types.int64(types.int64), lambda b, _, v: b.cttz(v, _FALSE))


@intrinsic
def bit_length(typer: Any, n: Any) -> Any:
    return _typed(types.int64(types.int64), lambda b, _, v: b.sub(_I64(64), b.ctlz(v, _FALSE)))


@intrinsic
def pick(typer: Any, test: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, _: Any, *args: Any) -> Any:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    both = typer.unify_types(types.unliteral(a), types.unliteral(b))
    return _typed(both(types.boolean, both, both), emit)


@intrinsic
def prefetch(typer: Any, p: Any) -> Any:
    def emit(builder: Any, nothing: Any, pointer: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        where = builder.bitcast(pointer, cgutils.voidptr_t)
        builder.call(hint, [where, _I32(0), _I32(3), _I32(1)])
        return nothing(None)

    return _typed(types.none(p), emit)


@intrinsic
def exchange(typer: Any, p: Any, n: Any) -> Any:
    return _typed(
        p.dtype(p, p.dtype), lambda b, _, to, v: b.atomic_rmw("xchg", to, v, "seq_cst")
    )


@intrinsic
def call(typer: Any, function: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(builder: Any, _: Any, target: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_I64, [_I64] * 4).as_pointer()
        return builder.call(builder.inttoptr(target, kind), args)

    return _typed(types.int64(*[types.int64] * 5), emit)
