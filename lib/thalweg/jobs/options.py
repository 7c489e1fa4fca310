"""Declaring options. The GRASS scripts, the command and the docstrings all derive from these.

An option is a class attribute of a job. On an instance, the same name gives its value,
which for an output is whether it is wanted.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, Literal, Self, TypeVar, overload

from thalweg.errors import ThalwegError
from thalweg.transfer.style import Style

T = TypeVar("T")

Kind = Literal[
    "raster", "points", "lines", "polygons", "table",  # Data, to read or to write.
    "layers", "series",  # Maps on any grid: some that have names, or the steps of one.
    "coordinates", "number", "integer", "text", "flag", "folder", "file",
]  # fmt: skip


def listed(values: Iterable[Any]) -> str:
    """Values as a message names them."""
    return ", ".join(map(str, values))


class Option(Generic[T]):
    """Something that a user can give."""

    def __init__(
        self,
        kind: Kind,
        label: str,
        detail: str = "",
        *,
        default: Any = None,
        choices: Mapping[Any, str] | None = None,
        least: float = -math.inf,
        required: bool = False,
        exact: bool = False,
        also: Kind | None = None,
        column_of: str = "",
        letter: str = "",
        section: str = "",
        in_python: str = "",
    ) -> None:
        self.kind = kind
        #: What it is, in a phrase, and what else a user must know.
        self.label, self.detail = label, detail
        self.default = False if kind == "flag" else default
        #: The only values allowed, each with its meaning.
        self.choices = choices or {}
        #: The least number allowed.
        self.least = least
        self.required = required
        #: For a raster: its cells mean nothing once resampled, as directions do not.
        self.exact = exact
        #: Another kind of data that it takes. Points that may be a raster may be polygons too.
        self.also = also
        #: For text that names a column: the input that has it.
        self.column_of = column_of
        #: A flag's name in GRASS.
        self.letter = letter
        #: Its help in the library, where points and lines are given in other ways.
        self.in_python = in_python
        #: Its tab in a dialog.
        self.section = section or ("Inputs" if self.is_data else "Settings")

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self  # An instance's own value hides this.

    @property
    def is_data(self) -> bool:
        """Whether each way in has its own means of reading or writing it."""
        return self.kind not in ("number", "integer", "text", "flag", "folder", "file")

    @property
    def is_overlay(self) -> bool:
        """Whether an input takes maps on any grid."""
        return self.kind in ("layers", "series")

    @property
    def help(self) -> str:
        """All that is said of it, as running text."""
        meanings = "; ".join(
            f"{k}: {v[0].lower()}{v[1:]}" for k, v in self.choices.items() if v
        )
        return " ".join(f"{part}." for part in (self.label, self.detail, meanings) if part)

    def _number(self, name: str, value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ThalwegError(f"{name}={value} is not a number") from None
        if math.isnan(number):
            raise ThalwegError(f"{name} must be a number")
        if self.kind == "integer" and not number.is_integer():
            raise ThalwegError(f"{name}={value} is not a whole number")
        if number < self.least:
            rule = (
                "cannot be negative" if self.least == 0 else f"must be at least {self.least:g}"
            )
            raise ThalwegError(f"{name}={value} {rule}")
        return int(number) if self.kind == "integer" else number

    def accept(self, name: str, value: Any) -> Any:
        """A value in the option's own type, or its default for None; refuse a bad one."""
        if value is None:
            if self.required:
                raise ThalwegError(f"{name} is required")
            return self.default
        if self.kind in ("number", "integer"):
            value = self._number(name, value)
        if self.choices and not (isinstance(value, str | int) and value in self.choices):
            raise ThalwegError(f"{name}={value} is not one of {listed(self.choices)}")
        return bool(value) if self.kind == "flag" else value


class Output(Option[bool]):
    """Something that a job can make."""

    def __init__(
        self,
        kind: Kind,
        label: str,
        detail: str = "",
        *,
        style: Style | Callable[[Any], Style] | None = None,
        library_only: bool = False,
        needs: str | None = None,
    ) -> None:
        super().__init__(kind, label, detail, default=False, section="Outputs")
        #: How a raster is presented, or a function from the job to that.
        self.style = style
        self.library_only = library_only
        #: The input without which it cannot be made.
        self.needs = needs


class Declared:
    """A set of options, and an instance their checked values."""

    def __init__(self, **values: Any) -> None:
        options = self.options()
        if unknown := values.keys() - options.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        for name, option in options.items():
            setattr(self, name, option.accept(name, values.get(name)))

    @classmethod
    @functools.cache
    def options(cls) -> Mapping[str, Option[Any]]:
        """Every option by name, in the order of declaration."""
        attributes = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: value for name, value in attributes if isinstance(value, Option)}
