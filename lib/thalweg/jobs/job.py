"""What a job is, and how a way in makes one."""

import importlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Self

from thalweg.errors import require
from thalweg.grid.frame import Frame, Lines, Points
from thalweg.jobs.heights import Heights
from thalweg.jobs.options import Declared, Option, Output, listed
from thalweg.schedule.work import Work
from thalweg.transfer.product import Products
from thalweg.transfer.style import HEIGHTS, Style

#: From a data option's name, the option and what the user gave, to what a job takes:
#: a `Source` for a raster, `Points` for points or coordinates, `Lines` for lines, a dict of
#: `Overlay`s or `Source`s for layers, and a list of `Overlay`s for a series.
Opener = Callable[[str, Option[Any], Any], Any]


class Job(Declared):
    """One run's options, and the order of its stages. A job's docstring is its help."""

    #: Its name in GRASS, and its keywords there.
    module: ClassVar[str]
    keywords: ClassVar[tuple[str, ...]]
    #: What its function in the library returns, unless told otherwise.
    default_outputs: ClassVar[str | tuple[str, ...]] = ()
    #: Inputs of which one must be given; only one, unless they may be `combined`.
    either: ClassVar[tuple[str, ...]] = ()
    combined: ClassVar[bool] = False

    @classmethod
    def offered(cls) -> dict[str, Output]:
        """Its outputs by name."""
        return {name: o for name, o in cls.options().items() if isinstance(o, Output)}

    @classmethod
    def taken(cls) -> dict[str, Option[Any]]:
        """Its inputs and settings by name."""
        return {name: o for name, o in cls.options().items() if not isinstance(o, Output)}

    @classmethod
    def usual_outputs(cls, values: Mapping[str, Any]) -> list[str]:
        """The `default_outputs` that some inputs allow."""
        names = cls.default_outputs
        outputs = {
            name: cls.offered()[name] for name in ([names] if isinstance(names, str) else names)
        }
        return [
            name
            for name, o in outputs.items()
            if not o.needs or values.get(o.needs) is not None
        ]

    @classmethod
    def check_inputs(cls, values: Mapping[str, Any]) -> None:
        """Refuse values that give too few or too many of the main inputs."""
        given = sum(values.get(name) is not None for name in cls.either)
        enough = given == 1 or (given and cls.combined) or not cls.either
        require(enough, f"Give either {' or '.join(cls.either)}" + ", or both" * cls.combined)
        for name, option in cls.taken().items():
            require(values.get(name) is not None or not option.required, f"{name} is required")

    @classmethod
    def make(cls, values: Mapping[str, Any], outputs: Collection[str], opener: Opener) -> Self:
        """A checked job, from what a user gave by name; None is a value that was not given."""
        check_outputs(outputs, cls.offered())
        cls.check_inputs(values)
        for name in outputs:
            if needed := cls.offered()[name].needs:
                require(values.get(needed) is not None, f"{name} needs {needed}=")
        opened: dict[str, Any] = dict.fromkeys(outputs, True)
        for name, option in cls.taken().items():
            if (value := values.get(name)) is not None:
                opened[name] = opener(name, option, value) if option.is_data else value
        job = cls(**opened)
        job.check()
        Heights.of(job)
        return job

    @property
    def outputs(self) -> frozenset[str]:
        """The names of the outputs that are wanted."""
        return frozenset(name for name in self.offered() if getattr(self, name))

    def products(self) -> Products:
        """An empty set of products, which knows what is wanted."""
        styles = {
            name: output.style or Style(output.label, "", "wetness")
            for name, output in self.offered().items()
            if output.kind == "raster" and name in self.outputs
        }
        made = {
            name: style(self) if callable(style) else style for name, style in styles.items()
        }
        for name, style in made.items():
            if style.units == HEIGHTS and self.heights.name:
                made[name] = style._replace(units=self.heights.name)
        return Products(self.outputs, made)

    @property
    def heights(self) -> Heights:
        """The unit of its elevation."""
        return Heights.of(self)

    def check(self) -> None:
        """Refuse options that cannot go together."""

    @property
    def held_bytes(self) -> int:
        """What a user's points and lines take in memory, for as long as it runs."""
        given = (getattr(self, name) for name in self.taken())
        return sum(one.bytes for one in given if isinstance(one, Points | Lines))

    def idle(self) -> dict[str, str]:
        """The options that would have no effect, each with the reason."""
        return {}

    @property
    def unknown_heights(self) -> str | None:
        """If its results rest on the unit of heights, what it takes an unknown one as."""
        return None

    def warnings(self, frame: Frame) -> list[str]:
        """What a user should know before it runs."""
        idle = self.idle()
        options = self.options()
        warnings = [
            f"{name}= has no effect {reason}"
            for name, reason in idle.items()
            if getattr(self, name) is not None and getattr(self, name) != options[name].default
        ]
        if self.unknown_heights is not None:
            warnings += self.heights.warnings(frame.geometry, self.unknown_heights)
        return warnings

    @property
    def is_ordered(self) -> bool:
        """Whether it has a flood that goes cell by cell, and so on one machine."""
        return False

    @property
    def is_local(self) -> bool:
        """Whether it reads only a few tiles, and so needs no scratch space for the terrain."""
        return False

    @property
    def measures(self) -> bool:
        """Whether its results are, or rest on, lengths or areas on the ground."""
        return False

    def run(self, work: Work, frame: Frame) -> Products:
        """Do all but the last step, which is taken as the products are written."""
        raise NotImplementedError


def check_outputs(outputs: Collection[str], offered: Collection[str]) -> None:
    """Refuse unknown outputs, and none at all."""
    require(outputs, f"No output is named; give at least one of {listed(offered)}")
    for name in sorted(outputs, key=str):
        require(name in offered, f"Unknown output {name!r}; there are {listed(offered)}")


def job_named(name: str) -> type[Job]:
    """One of `modules.NAMES`; only it is imported."""
    return getattr(importlib.import_module(f"thalweg.jobs.modules.{name}"), name.capitalize())
