"""The types of what kernels take: numbers, arrays, records and states.

A *record* is a `typing.NamedTuple` of such things. It is passed field by field, so it costs
nothing in a loop. A `State` is passed by reference, and a kernel may change its integers.
"""

import functools
import weakref
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
U8 = Annotated[Array, ("u1",)]
U16 = Annotated[Array, ("u2",)]
I32 = Annotated[Array, ("i4",)]
I64 = Annotated[Array, ("i8",)]
F32 = Annotated[Array, ("f4",)]
F64 = Annotated[Array, ("f8",)]
#: Either float type; a kernel is compiled for both, all such parameters alike.
Real = Annotated[Array, ("f4", "f8")]
#: Either width of integer, likewise.
Whole = Annotated[Array, ("i4", "i8")]


def is_record(hint: Any) -> bool:
    """Whether a type is a named tuple."""
    return isinstance(hint, type) and hasattr(hint, "_fields")


def is_state(hint: Any) -> bool:
    """Whether a type is a `State`."""
    return isinstance(hint, type) and issubclass(hint, State)


@functools.cache
def dtypes_of(hint: Any) -> tuple[np.dtype[Any], ...]:
    """The types that an array may have; none for anything else."""
    return tuple(map(np.dtype, getattr(hint, "__metadata__", [()])[0]))


def fields_of(hint: type) -> dict[str, Any]:
    """The type of each field of a record or a state."""
    bases = (base for base in reversed(hint.__mro__) if base not in (object, tuple, State))
    return {name: kind for base in bases for name, kind in base.__annotations__.items()}


def variants_of(hint: Any) -> int:
    """For how many types of array code that takes this must be compiled."""
    if is_record(hint) or is_state(hint):
        return max(map(variants_of, fields_of(hint).values()))
    return max(1, len(dtypes_of(hint)))


class _Field:
    """A field of a state, as Python sees it."""

    def __init__(self, name: str, index: int, hint: Any) -> None:
        self._name, self._index, self._hint = name, index, hint

    def __get__(self, state: "State", owner: type) -> Any:
        return int(state.words[self._index]) if self._hint is int else state.held[self._name]

    def __set__(self, state: "State", value: Any) -> None:
        if self._hint is not int:
            state.held[self._name] = value
            if dtypes := dtypes_of(self._hint):
                if value.dtype not in dtypes or not value.flags.c_contiguous:
                    raise TypeError(f"{self._name} must be a contiguous array of {dtypes}")
                state.variant |= dtypes.index(value.dtype)
            value = value.ctypes.data if dtypes else value.address
        state.words[self._index] = value


class State:
    """Declare integers, arrays and other states as annotations; integers start at 0."""

    #: Every living state by its address, for kernels that run as Python.
    at: ClassVar[weakref.WeakValueDictionary[int, "State"]] = weakref.WeakValueDictionary()
    _field_count: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls._field_count = len(fields_of(cls))
        for index, (name, hint) in enumerate(fields_of(cls).items()):
            setattr(cls, name, _Field(name, index, hint))

    def __init__(self, **values: Any) -> None:
        #: A word for each field, which is what a kernel sees; and what those point to.
        self.words = np.zeros(self._field_count, np.int64)
        self.held: dict[str, Any] = {}
        self.address: int = self.words.ctypes.data
        self.variant = 0
        State.at[self.address] = self
        for name, value in values.items():
            vars(type(self))[name].__set__(self, value)
