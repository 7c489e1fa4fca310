"""The command line, whose subcommands are made from the jobs' options."""

import contextlib
import functools
import inspect
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

import thalweg
from thalweg.errors import ThalwegError
from thalweg.files.terminal import Terminal
from thalweg.jobs.command import attempt
from thalweg.jobs.job import Job, check_outputs, job_named
from thalweg.jobs.modules import NAMES
from thalweg.jobs.options import Option, Output
from thalweg.jobs.start import Resources

#: Set by the QGIS plugin; see `plugin`.
REQUEST = "THALWEG_PLUGIN_REQUEST"
_TYPES = {"number": click.FLOAT, "integer": click.INT}
_FORMATS = {"raster": "OUT.tif", "table": "OUT.csv", "series": "OUT.csv"}
_PLACEHOLDERS = {
    "raster": "FILE...",
    "layers": "[NAME=]FILE...",
    "series": "FILE...",
    "points": "FILE",
    "lines": "FILE",
    "file": "FILE",
    "folder": "FOLDER",
    "coordinates": "EAST,NORTH",
    "number": "NUMBER",
}
_QUIET = click.Option(["--quiet", "-q"], is_flag=True, help="Say only warnings and errors.")


def _pairs(context: click.Context, _: click.Parameter, texts: Sequence[str]) -> list[float]:
    try:
        numbers = [float(word) for text in texts for word in text.split(",")]
    except ValueError:
        numbers = [0]
    if len(numbers) % 2:
        raise click.BadParameter(f"{' '.join(texts)} is not pairs of east and north")
    return numbers


def _parameter(name: str, option: Option[Any]) -> click.Option:
    """Its default is left to the job, which must know what was given."""
    spellings = dict.fromkeys((f"--{name.replace('_', '-')}", *filter(None, [option.letter])))
    names = [*(s if s[0] == "-" else f"-{s}" for s in spellings), name]
    if isinstance(option, Output):
        return click.Option(
            names, metavar=_FORMATS.get(option.kind, "OUT.gpkg"), help=option.help
        )
    if option.kind == "flag":
        return click.Option(names, is_flag=True, help=option.help)
    default = f" Default: {option.default}." * (option.default is not None)
    return click.Option(
        names,
        type=click.Choice([*map(str, option.choices)])
        if option.choices
        else _TYPES.get(option.kind),
        metavar=None if option.choices else _PLACEHOLDERS.get(option.kind),
        multiple=option.kind in ("raster", "layers", "series", "coordinates"),
        callback=_pairs if option.kind == "coordinates" else None,
        help=option.help + default,
    )


def _file_parameters(has_shapes: bool, has_main: bool) -> list[click.Option]:
    """What only files need to be told."""

    def option(name: str, value: str, help: str, kind: Any = None) -> click.Option:
        if not value:
            return click.Option([name], is_flag=True, help=help)
        return click.Option([name], metavar=value, type=kind, help=help)

    rasters = [
        option("--band", "N", "Band of the main input.", click.IntRange(1)),
        option(
            "--nodata",
            "NUMBER",
            "The value that is NULL in the main input, in place of the file's own.",
            float,
        ),
        option("--crs", "CRS", "Coordinate system of the main input, such as EPSG:32633."),
        option("--resample", "", "Interpolate tiles of elevation to the finest one's grid."),
        option(
            "--no-predictor",
            "",
            "Write GeoTIFFs without a predictor, for readers that lack it.",
        ),
    ]
    shapes = [
        option("--encoding", "NAME", "Encoding of a text file or a Shapefile, such as cp1250."),
        option("--x-column", "NAME", "Column of a table of points with east or longitude."),
        option("--y-column", "NAME", "Column of a table of points with north or latitude."),
    ]
    return rasters * has_main + shapes * has_shapes


def parameters(
    options: Mapping[str, Option[Any]], is_stored: bool = False
) -> list[click.Parameter]:
    """Some options of a job, and those of every subcommand.

    A question to a folder that `is_stored` has no main raster, and needs no cluster.
    """
    resources = {
        n: o for n, o in Resources.options().items() if not is_stored or n != "scheduler"
    }
    has_points = any(o.kind == "points" and not isinstance(o, Output) for o in options.values())
    return [
        *(_parameter(name, option) for name, option in options.items()),
        *_file_parameters(has_points, not is_stored),
        *(_parameter(name, option) for name, option in resources.items()),
        click.Option(["--overwrite"], is_flag=True, help="Replace outputs that exist."),
        _QUIET,
    ]


def carry_out(run: Callable[..., None], given: Mapping[str, Any]) -> int:
    """Call ``run(given, listener, stack)``, and return the exit status."""
    context = click.get_current_context()
    values = {k: None if v in ((), [], "") else v for k, v in given.items()}
    flags = context.parent.params if context.parent else {}
    values |= {name: True for name in ("overwrite", "quiet") if flags.get(name)}
    kind: type[Terminal] = context.obj or Terminal
    terminal = kind(bool(values["quiet"]), values)

    def begun(stack: contextlib.ExitStack) -> None:
        terminal.begin()
        run(values, terminal, stack)

    problem = attempt(begun)
    terminal.close()
    if problem is not None:
        terminal.say(problem, "error")
    return int(problem is not None)


def _check_usage(job: type[Job], given: Mapping[str, Any]) -> None:
    """Refuse a command line that names too few inputs or outputs."""
    try:
        job.check_inputs({name: value or None for name, value in given.items()})
        check_outputs([name for name in job.offered() if given[name]], job.offered())
    except ThalwegError as error:
        words = [(w, w.rstrip(",")) for w in str(error).split()]
        # "output" is also a plain word, and then is not the first or in a list.
        named = (
            f"--{w.replace('_', '-')}" if n in given and (w != "output") else w
            for w, n in words
        )
        raise click.UsageError(" ".join(named)) from None


def _run_job(job: type[Job], **given: Any) -> int:
    _check_usage(job, given)
    from thalweg.files import session

    return carry_out(functools.partial(session.run, job), given)


def _run_chain(dem: Sequence[str], **given: Any) -> int:
    from thalweg.files import run_command

    main = "input_direction" if given["input_format"] else "elevation"
    return carry_out(
        run_command.run, {"elevation": None, "input_direction": None, **given, main: dem}
    )


def _chain_command() -> click.Command:
    from thalweg.jobs.chain import Chain

    options = {
        name: option for name, option in Chain.taken().items() if name not in Chain.either
    }
    places = click.Argument(["dem"], nargs=-1, required=True), click.Argument(["folder"])
    cog = click.Option(["--cog"], is_flag=True, help="Write Cloud Optimized GeoTIFFs.")
    params = [*places, *parameters(options), cog]
    return _ChainCommand("run", params=params, callback=_run_chain, help=Chain.__doc__)


def _ask_folder(job: Any, **given: Any) -> int:
    _check_usage(job, given)
    from thalweg.files.folder import questions

    return carry_out(functools.partial(questions.run, job), given)


def _question_command(name: str) -> click.Command:
    from thalweg.jobs import delineation

    job = getattr(delineation, name.capitalize())
    params = [click.Argument(["folder"]), *parameters(job.options(), is_stored=True)]
    callback = functools.partial(_ask_folder, job)
    return _QuestionCommand(name, params=params, callback=callback, help=job.__doc__)


def _view(**given: Any) -> int:
    from thalweg.files.viewer import serving

    return carry_out(serving.run, given)


def _view_command() -> click.Command:
    params = [
        click.Argument(["folder"]),
        click.Option(
            ["--port"],
            type=click.IntRange(0, 65535),
            metavar="N",
            help="Default: any that is free.",
        ),
        click.Option(["--no-browser"], is_flag=True, help="Only print the map's address."),
        _parameter("directory", Resources.directory),
        _QUIET,
    ]
    help = "Shows a folder of `thalweg run` as a map in the browser, until Ctrl-C."
    return click.Command("view", params=params, callback=_view, help=help)


#: The subcommands that are no modules.
_OWN: dict[str, Callable[[], click.Command]] = {
    "run": _chain_command,
    "delineate": functools.partial(_question_command, "delineate"),
    "trace": functools.partial(_question_command, "trace"),
    "view": _view_command,
}


class _JobCommand(click.Command):
    """A raster option takes all the files after it, as a shell's ``tiles/*.tif`` gives."""

    def _taking_several(self, args: list[str]) -> set[str]:
        return {
            name for parameter in self.params if parameter.multiple for name in parameter.opts
        }

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        several = self._taking_several(args)
        words = list[str]()
        option = None
        for word in args:
            if option and words[-1] != option and not word.startswith("-"):
                words.append(option)
            elif words[-1:] != [option]:
                option = next((n for n in several if word.partition("=")[0] == n), None)
            words.append(word)
        return super().parse_args(ctx, words)


class _ChainCommand(_JobCommand):
    """Only values and classes do, and only after DEM and FOLDER, which they would take too."""

    def _taking_several(self, args: list[str]) -> set[str]:
        layers = {"--values", "--classes"}
        options = (one for one in self.params if isinstance(one, click.Option))
        with_value = {name for one in options if not one.is_flag for name in one.opts}
        before = itertools.takewhile(lambda word: word.partition("=")[0] not in layers, args)
        pairs = itertools.pairwise(["", *before])
        places = [word for last, word in pairs if word[:1] != "-" and last not in with_value]
        return layers if len(places) > 1 and not os.path.isfile(places[-1]) else set()


class _QuestionCommand(_JobCommand):
    """FOLDER may come last, so an option takes the words after it only if FOLDER is first."""

    def _taking_several(self, args: list[str]) -> set[str]:
        return super()._taking_several(args) if args and args[0][:1] != "-" else set()


_with_version = click.version_option(
    thalweg.__version__, prog_name="thalweg", message="%(prog)s %(version)s"
)


class _Commands(click.Group):
    """Only the job that runs is imported."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_OWN, *NAMES]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Each summary is wrapped, where click would cut it short."""
        commands = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        with formatter.section("Commands"):
            formatter.write_dl(
                [
                    (name, (one.help or "").partition("\n")[0])
                    for name, one in commands.items()
                    if one
                ]
            )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _OWN:
            return _with_version(_OWN[cmd_name]())
        if cmd_name not in NAMES:
            return None
        job = job_named(cmd_name)
        command = _JobCommand(
            cmd_name,
            params=parameters(job.options()),
            callback=functools.partial(_run_job, job),
            help=inspect.getdoc(job),
        )
        return _with_version(command)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--overwrite", is_flag=True, hidden=True)
@click.option("--quiet", "-q", is_flag=True, hidden=True)
@_with_version
def _thalweg(**flags: bool) -> None:
    """Drainage on terrains of any size, from files to files."""


def subcommand(name: str) -> click.Command:
    """The subcommand of a name, with all its parameters."""
    command = _thalweg.get_command(click.Context(_thalweg), name)
    assert command is not None
    return command


def _serve_plugin(request: str) -> int:
    from thalweg.files import plugin

    arguments = plugin.greet(request)
    try:
        return int(
            _thalweg.main(arguments, "thalweg", standalone_mode=False, obj=plugin.Plugin)
        )
    except click.UsageError as error:
        plugin.refuse(error)
        return 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    if request := os.environ.get(REQUEST):
        return _serve_plugin(request)
    try:
        return int(_thalweg.main(arguments, "thalweg", standalone_mode=False))
    except click.UsageError as error:
        message = error.format_message()
        if not message.startswith("Usage:"):
            path = error.ctx.command_path if error.ctx else "thalweg"
            message = f"Error: {' '.join(message.split()).rstrip('.')}; see {path} --help"
        click.echo(message, err=True)
        return 2
    except click.Abort:
        click.echo("Error: Stopped; no output was changed", err=True)
        return 1
