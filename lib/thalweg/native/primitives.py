"""Machine operations for kernels. `lowering` compiles them; the code here is for `checked`."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any, TypeGuard, TypeVar, overload

import numpy as np

from thalweg.native.types import Array, State

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

#: An odd number with no pattern in its bits, by which hashes and checksums multiply.
MIXER = 0x2545F4914F6CDD1D


def primitive(function: F) -> F:
    """Mark a function for which the compiler has one of the same name."""
    function.__dict__["primitive"] = function.__name__
    return function


@primitive
def wide(x: Any) -> int:
    """Any number as a signed 64-bit integer, which is safe to mix."""
    return (int(x) + 2**63) % 2**64 - 2**63


@primitive
def at(p: Any, n: int) -> Array:
    """The pointer `n` elements after `p`."""
    return p.moved(n)


@primitive
def within(p: Any, n: int) -> Array:
    """The same pointer, of which only the next `n` elements will be used."""
    return p.narrowed(n)


@primitive
def view(p: Any, kind: Any) -> Array:
    """A pointer as one to `kind`: a NumPy scalar type, or another pointer's type."""
    return p.retyped(kind.dtype)


@primitive
def address(p: Any) -> int:
    """A pointer or a state as an integer, for `call` and `state_at`."""
    return p.address()


@overload
def state_at(where: int, like: type[T]) -> T: ...
@overload
def state_at(where: int, like: T) -> T: ...
@primitive
def state_at(where: int, like: Any) -> Any:
    """The state at an address, which is of the same type as `like`, or of that class."""
    from thalweg.native.checked import Fields

    return Fields(State.at[where])


@primitive
def words_in(like: Any) -> int:
    """The size of a state. Only code that is never checked may ask."""
    raise TypeError("a checked state has no size")


@primitive
def array_at(where: int, kind: Any) -> Array:
    """The pointer at an address, to `kind` as in `view`. Likewise."""
    raise TypeError("a bare address cannot be checked")


@primitive
def item_size(kind: Any) -> int:
    """The bytes in an element of `kind`, as in `view`."""
    return int(kind.dtype.itemsize)


@primitive
def exists(p: T | None) -> TypeGuard[T]:
    """Whether a handle or an array is there."""
    return p is not None


@primitive
def copy(source: Array, target: Array, count: int) -> None:
    """Copy the first `count` elements of an array to another of its type."""
    for i, value in enumerate([source[i] for i in range(count)]):
        target[i] = value


@primitive
def add_atomically(p: Array, amount: int) -> int:
    """Add to a 64-bit integer that threads share, and return the sum."""
    p[0] += amount
    return int(p[0])


@primitive
def int_at(where: int) -> int:
    """The C int at an address."""
    return ctypes.c_int.from_address(where).value


@primitive
def local(n: int, kind: Any) -> Array:
    """Room for a constant number of elements on the stack."""
    from thalweg.native.checked import Pointer

    return Pointer.to(np.empty(n, kind.dtype))


@primitive
def bits(x: Any) -> int:
    """The bit pattern of a float64."""
    return struct.unpack("q", struct.pack("d", x))[0]


@primitive
def from_bits(n: int) -> float:
    """The float64 with that bit pattern."""
    return struct.unpack("d", struct.pack("q", n))[0]


@primitive
def lowest_bit(n: int) -> int:
    """The position of the lowest set bit; 64 for 0."""
    return (n & -n).bit_length() - 1 if n else 64


@primitive
def bit_length(n: int) -> int:
    """The position of the highest set bit, plus one."""
    return (n % 2**64).bit_length()


@primitive
def bit_count(n: int) -> int:
    """The number of set bits."""
    return (n % 2**64).bit_count()


@primitive
def swapped(p: Array, n: int) -> int:
    """The integer `p[n]`, with its bytes in the opposite order."""
    return int(np.array(p[n], p.dtype).byteswap())


@primitive
def matches(p: Array, value: int) -> int:
    """A bit for each of the next 64 bytes, which is set if that byte is `value`."""
    return wide(sum((p[i] == value) << i for i in range(64)))


@primitive
def pick(test: Any, a: Any, b: Any) -> Any:
    """`a` if `test` else `b`, without a branch; both are computed."""
    return a if test else b


@primitive
def prefetch(p: Array) -> None:
    """Start loading the cache line at `p`, which may point anywhere."""


@primitive
def call(function: int, *arguments: Any) -> int:
    """Call the C function at an address, with integers, addresses or 64-bit floats."""
    kinds = (ctypes.c_double if isinstance(a, float) else ctypes.c_int64 for a in arguments)
    return ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(function)(*arguments)
