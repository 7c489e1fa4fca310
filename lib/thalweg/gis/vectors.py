"""Making vector maps and their tables, through GRASS's own modules."""

import os
import re
from collections.abc import Iterator

from thalweg.gis.drafts import run
from thalweg.transfer.destination import write_text
from thalweg.transfer.tables import Table

_TYPES = {"integer": "integer", "real": "double precision"}
#: What SQLite, PostgreSQL or the DBF driver refuses as the bare name of a column.
_RESERVED = re.compile(
    "add|all|alter|analy[sz]e|and|any|array|as|asc|between|binary|both|by|case|cast|char|check|"
    "collate|column|commit|constraint|create|cross|date|default|delete|desc|distinct|do|double|"
    "drop|else|end|escape|except|exists|false|fetch|for|foreign|from|full|grant|group|having|"
    "in|index|inner|insert|int|integer|intersect|into|is|isnull|join|lateral|leading|left|like|"
    "limit|natural|not|nothing|notnull|null|offset|on|only|or|order|outer|overlaps|precision|"
    "primary|real|references|returning|right|select|set|similar|some|table|text|then|time|to|"
    "trailing|transaction|true|union|unique|update|user|using|values|varchar|when|where|window|"
    "with",
    re.IGNORECASE,
)


def _literal(text: str) -> str:
    return "'" + re.sub(r"[\r\n]", " ", text).replace("'", "''") + "'"


def _column(name: str) -> str:
    """A column's name in the database.

    Quoting a reserved word would not do: g.rename, g.copy and v.extract drop the quotes.
    """
    return name + "_" * bool(_RESERVED.fullmatch(name))


def _sql(name: str, table: Table, driver: str) -> Iterator[str]:
    longest = {column: 1 for column, kind in table.columns.items() if kind not in _TYPES}
    for chunk in table.chunks() if longest else ():
        longest = {
            c: max([n, *(len(os.fsencode(t)) for t in chunk[c])]) for c, n in longest.items()
        }
    types = (
        f"{_column(c)} {_TYPES.get(kind) or f'varchar({longest[c]})'}"
        for c, kind in table.columns.items()
    )
    yield f"CREATE TABLE {name} ({', '.join(types)});\n"
    yield "BEGIN;\n" * (driver != "dbf")
    for rows in table.chunks():
        lines = table.lines(rows, _literal, "NULL", "'%s'")
        yield "".join(f"INSERT INTO {name} VALUES ({line});\n" for line in lines)
    yield "COMMIT;\n" * (driver != "dbf")


def attach(vector: str, title: str, table: Table, folder: str) -> None:
    """Give a new vector map its table, title and history; `folder` is for scratch."""
    run("db.connect", "-c")
    connection = dict(line.split("=", 1) for line in run("db.connect", "-g").splitlines())
    where = {key: connection[key] for key in ("driver", "database")}
    script = os.path.join(folder, f"{vector}.sql")
    write_text(script, script, _sql(vector, table, where["driver"]))
    run("db.execute", input=script, **where)
    os.unlink(script)
    run("v.db.connect", map=vector, table=vector, key=_column(table.key), **where)
    run("v.support", map=vector, map_name=title, cmdhist=os.environ.get("CMDLINE", ""))


def draw_areas(vector: str, raster: str, topology: bool = True) -> None:
    """Make a vector map of the areas of a raster's categories."""
    run("r.to.vect", "-vt" if topology else "-vtb", input=raster, output=vector, type="area")


def build(vector: str) -> None:
    """Build a map's topology, in a process that takes the memory for it away again."""
    run("v.build", map=vector)
