"""From a kernel to machine code. Only the workers of `build` import this, and numba."""

import functools
from types import FunctionType
from typing import Any, get_args

import llvmlite.binding as llvm
import numba

from thalweg.native import lowering
from thalweg.native.cache import SYMBOL
from thalweg.native.checked import twin
from thalweg.native.kernel import Kernel

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def _replace(name: str, value: Any) -> Any:
    if isinstance(value, FunctionType) and hasattr(value, "primitive"):
        return getattr(lowering, value.primitive)
    return _dispatcher(value) if hasattr(value, "compiled") else value


@functools.cache
def _dispatcher(function: FunctionType) -> Any:
    """A numba version of `function` that calls numba versions of its helpers."""
    forced = getattr(function, "compiled", "") == "inline"
    return numba.njit(forceinline=forced, **_OPTIONS)(twin(function, _replace))


def machine_code(kernel: Kernel[Any, Any], variant: int, target: str) -> bytes:
    """An object file that exports the kernel alone; numba must be set to the same `target`."""
    parameters = tuple(lowering.numba_type(hint, variant) for hint in kernel.hints)
    returns = numba.int64 if kernel.returns else numba.none
    if several := get_args(kernel.returns):
        returns = numba.types.UniTuple(numba.int64, len(several))
    compiler = _dispatcher(kernel.function)
    compiler.compile(returns(*parameters))
    result = compiler.overloads[parameters]
    module = llvm.parse_assembly(result.library.get_llvm_str())
    for value in (*module.functions, *module.global_variables):
        if value.name == result.fndesc.mangled_name:
            value.name = SYMBOL
        elif not value.is_declaration:
            value.linkage = "internal"
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu=target, opt=3, reloc="pic", codemodel="small"
    )
    return bytes(machine.emit_object(module))
