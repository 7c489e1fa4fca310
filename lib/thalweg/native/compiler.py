"""From a kernel to machine code. Only the workers of `build` import this, and numba."""

import functools
from types import FunctionType
from typing import Any, get_args

import llvmlite.binding as llvm
import numba
from llvmlite import ir

from thalweg.native import eights_lowering, lowering
from thalweg.native.cache import SYMBOL
from thalweg.native.checked import twin
from thalweg.native.kernel import DONE, RESULTS, Kernel
from thalweg.native.platforms import Platform
from thalweg.native.types import is_state

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def _replace(name: str, value: Any) -> Any:
    if isinstance(value, FunctionType) and hasattr(value, "primitive"):
        return (vars(lowering) | vars(eights_lowering))[value.primitive]
    if is_state(value):
        return lowering.numba_type(value, 0)
    if isinstance(value, Kernel):
        return _dispatcher(value.function)
    return _dispatcher(value) if hasattr(value, "compiled") else value


@functools.cache
def _dispatcher(function: FunctionType) -> Any:
    """A numba version of `function` that calls numba versions of its helpers."""
    forced = getattr(function, "compiled", "") == "inline"
    return numba.njit(forceinline=forced, **_OPTIONS)(twin(function, _replace))


def _entry(kernel: Kernel[Any, Any], compiled: Any) -> str:
    """The code of the function by which every kernel is called; see `kernel.ENTRY`."""
    context = compiled.target_context
    word = ir.IntType(64)
    module = context.create_module("entry")
    inner = context.declare_function(module, compiled.fndesc)
    kind = ir.FunctionType(word, [word.as_pointer(), word.as_pointer(), word, word])
    entry = ir.Function(module, kind, SYMBOL)
    builder = ir.IRBuilder(entry.append_basic_block())
    words, results, *direct = entry.args
    result, exception, *parameters = (argument.type for argument in inner.args)
    arguments = [
        builder.inttoptr(value, parameter)
        for value, parameter in zip(direct, parameters[: kernel.direct], strict=False)
    ]
    for i, parameter in enumerate(parameters[kernel.direct :]):
        place = builder.bitcast(builder.gep(words, [word(i)]), parameter.as_pointer())
        arguments.append(builder.load(place))
    spare = builder.alloca(word, RESULTS)
    slots = builder.bitcast(results, result), builder.bitcast(spare, exception)
    status = builder.call(inner, [*slots, *arguments])
    has_raised = builder.icmp_signed(">", status, status.type(0))
    builder.ret(builder.select(has_raised, word(0), word(DONE)))
    return str(module)


def lowered(kernel: Kernel[Any, Any], variant: int) -> str:
    """LLVM's code of a kernel and its entry, which is the same for every 64-bit system."""
    parameters = tuple(lowering.numba_type(hint, variant) for hint in kernel.hints)
    returns = numba.int64 if kernel.returns else numba.none
    if several := get_args(kernel.returns):
        returns = numba.types.UniTuple(numba.int64, len(several))
    compiler = _dispatcher(kernel.function)
    compiler.compile(returns(*parameters))
    result = compiler.overloads[parameters]
    module = llvm.parse_assembly(result.library.get_llvm_str())
    module.link_in(llvm.parse_assembly(_entry(kernel, result)))
    for value in (*module.functions, *module.global_variables):
        if value.name != SYMBOL and not value.is_declaration:
            value.linkage = "internal"
    return str(module)


@functools.cache
def _machine(platform: Platform, target: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    system = llvm.Target.from_triple(platform.triple or llvm.get_default_triple())
    if platform.is_windows and not platform.triple:  # It is for `cache` to load unlinked.
        return system.create_target_machine(cpu=target, opt=3, jit=True)
    return system.create_target_machine(cpu=target, opt=3, reloc="pic", codemodel="small")


def machine_code(code: str, platform: Platform, target: str) -> bytes:
    """An object file of what is `lowered`, which exports the kernel alone."""
    machine = _machine(platform, target)
    module = llvm.parse_assembly(code)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))
