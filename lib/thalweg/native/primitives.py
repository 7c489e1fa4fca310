"""Machine operations for kernels. These are declarations; `lowering` has the code."""

from collections.abc import Callable
from typing import Any

from thalweg.native.kernel import Array


def _primitive(name: str) -> Callable[..., Any]:
    def outside_a_kernel(*args: Any) -> Any:
        raise TypeError(f"{name} works only inside a kernel")

    outside_a_kernel.__dict__["primitive"] = name
    return outside_a_kernel


#: ``wide(x)``: any number as a signed 64-bit integer, which is safe to mix.
wide: Callable[[Any], int] = _primitive("wide")
#: ``at(p, n)``: the pointer `n` elements after `p`.
at: Callable[[Array, int], Array] = _primitive("at")
#: ``view(where, dtype)``: an address or pointer as a pointer to `dtype`, which is
#: a NumPy scalar type or another pointer to copy the type from.
view: Callable[[Any, Any], Array] = _primitive("view")
#: ``address(p)``: a pointer as an integer.
address: Callable[[Array], int] = _primitive("address")
#: ``local(n, dtype)``: room for a constant number of elements on the stack.
local: Callable[[int, Any], Array] = _primitive("local")
#: ``bits(x)``: the bit pattern of a float64.
bits: Callable[[Any], int] = _primitive("bits")
#: ``from_bits(n)``: the float64 with that bit pattern.
from_bits: Callable[[int], float] = _primitive("from_bits")
#: ``lowest_bit(n)``: the position of the lowest set bit; 64 for 0.
lowest_bit: Callable[[int], int] = _primitive("lowest_bit")
#: ``bit_length(n)``: the position of the highest set bit, plus one.
bit_length: Callable[[int], int] = _primitive("bit_length")
#: ``pick(test, a, b)``: `a` if `test` else `b`, without a branch.
pick: Callable[[Any, Any, Any], Any] = _primitive("pick")
#: ``prefetch(p)``: start loading the cache line at `p`.
prefetch: Callable[[Array], None] = _primitive("prefetch")
#: ``exchange(p, n)``: atomically store `n` at `p`, and return what was there.
exchange: Callable[[Array, int], int] = _primitive("exchange")
#: ``call(function, a, b, c, d)``: call a C function with integers or addresses.
call: Callable[[int, int, int, int, int], int] = _primitive("call")
