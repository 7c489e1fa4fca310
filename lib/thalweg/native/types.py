"""The types of what kernels take: numbers, arrays, handles, records and states.

A *record* is a `typing.NamedTuple` of such things. It is passed field by field, so it costs
nothing in a loop. A `State` is passed by reference, and a kernel may change its integers.
A *handle* is an object with an `address` and a `kind` of values, such as a layer.
"""

import functools
import weakref
from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar, Union, get_args, get_origin

import numpy as np

#: `numpy.typing` has the same, but takes a fifth as long to import as all of NumPy.
Array = np.ndarray[tuple[Any, ...], np.dtype[Any]]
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


def is_optional(hint: Any) -> bool:
    """Whether a type is a handle's, with ``| None``."""
    return get_origin(hint) is Union


def _notes_on(hint: Any) -> tuple[Any, ...]:
    return getattr(get_args(hint)[0] if is_optional(hint) else hint, "__metadata__", ())


@functools.cache
def dtypes_of(hint: Any) -> tuple[np.dtype[Any], ...]:
    """The types that an array may have; none for anything else."""
    return tuple(map(np.dtype, next(iter(_notes_on(hint)), ())))


def handler_of(hint: Any) -> Callable[[Any, tuple[np.dtype[Any], ...]], Any] | None:
    """For the type of a handle: what makes one of a given value and the allowed `dtypes_of`."""
    return next(iter(_notes_on(hint)[1:]), None)


@functools.cache
def fields_of(hint: Any) -> dict[str, Any]:
    """The type of each field of a record or a state."""
    bases = (base for base in reversed(hint.__mro__) if base not in (object, tuple, State))
    return {name: kind for base in bases for name, kind in base.__annotations__.items()}


@functools.cache
def _leaves_in(hint: Any) -> list[Any]:
    return leaves_of(fields_of(hint).values()) if is_record(hint) else [hint]


def leaves_of(hints: Iterable[Any]) -> list[Any]:
    """The same types, with each record replaced by those of its fields. Each takes a word."""
    return [leaf for hint in hints for leaf in _leaves_in(hint)]


def flattened(hints: Iterable[Any], values: Iterable[Any], flat: list[Any]) -> list[Any]:
    """Add a value for each of the `leaves_of` the types."""
    for hint, value in zip(hints, values, strict=True):
        if isinstance(value, tuple) and is_record(hint):
            flattened(fields_of(hint).values(), value, flat)
        else:
            flat.append(value)
    return flat


@functools.cache
def places_in(state: type) -> dict[str, int]:
    """The first word of each field of a state; and under "", the number of all words."""
    places = {}
    total = 0
    for name, hint in fields_of(state).items():
        places[name] = total
        total += len(leaves_of([hint]))
    return places | {"": total}


@functools.cache
def variants_of(hint: Any) -> int:
    """For how many types of array code that takes this must be compiled."""
    if is_record(hint) or is_state(hint):
        return max(map(variants_of, fields_of(hint).values()))
    return max(1, len(dtypes_of(hint)))


class _Field:
    """A field of a state, as Python sees it."""

    def __init__(self, name: str, index: int, hint: Any) -> None:
        self._name = name
        self._index = index
        self._hint = hint
        self._leaves = leaves_of([hint])

    def __get__(self, state: "State", owner: type) -> Any:
        return int(state.words[self._index]) if self._hint is int else state.held[self._name]

    def __set__(self, state: "State", value: Any) -> None:
        if self._hint is int:
            state.words[self._index] = value
            return
        state.held[self._name] = value
        leaves = zip(self._leaves, flattened([self._hint], [value], []), strict=True)
        for index, (hint, leaf) in enumerate(leaves, self._index):
            if dtypes := dtypes_of(hint):
                if leaf.dtype not in dtypes or not leaf.flags.c_contiguous:
                    raise TypeError(f"{self._name} must be a contiguous array of {dtypes}")
                state.variant |= dtypes.index(leaf.dtype)
                state.words[index] = leaf.ctypes.data
            else:
                state.words[index] = leaf if hint is int else leaf.address


class State:
    """Declare integers, arrays, records and other states as annotations; all start at 0."""

    #: Every living state by its address, for code that is given only that.
    at: ClassVar[weakref.WeakValueDictionary[int, "State"]] = weakref.WeakValueDictionary()
    _places: ClassVar[dict[str, int]]

    def __init_subclass__(cls) -> None:
        kind: Any = cls
        cls._places = places_in(kind)
        for name, hint in fields_of(kind).items():
            setattr(cls, name, _Field(name, cls._places[name], hint))

    def __init__(self, **values: Any) -> None:
        #: The words of the fields, which is what a kernel sees; and what those point to.
        self.words = np.zeros(self._places[""], np.int64)
        self.held: dict[str, Any] = {}
        self.address: int = self.words.ctypes.data
        self.variant = 0
        State.at[self.address] = self
        for name, value in values.items():
            vars(type(self))[name].__set__(self, value)
