"""What two codes of one basin say about the flow between their units.

Digits grow upstream, and odd digits lie on the main river. So at the first digit in which two
codes differ, the water of one passes through the other if its digit is the greater, and all of
the other's digits from there on are odd. Thus 84 drains through 81 and 53, but not through 52.
"""

from collections import defaultdict
from typing import Any

from thalweg.errors import ThalwegError, require

Code = int | float | str


def _digits(code: Code) -> str:
    whole = not isinstance(code, str) and code == code and code % 1 == 0
    digits = (str(int(code)) if whole else str(code)).rstrip("0")
    if digits.strip("123456789"):
        raise ThalwegError(f"{code!r} is not a Pfafstetter code")
    return digits


def _by_table(first: str, second: str, table: Any, basin: int | None) -> bool:
    try:
        numbers = table["cat" if "cat" in table else "unit"]
        rows = zip(numbers, table["basin"], table["code"], table["downstream"], strict=True)
    except (KeyError, TypeError):
        raise ThalwegError("table must have the columns of a table of units") from None
    givers, takers = (defaultdict[int, set[int]](set) for _ in range(2))
    below = {}
    for number, home, code, downstream in rows:
        below[int(number)] = int(downstream)
        for prefix, units in ((first, givers), (second, takers)):
            if basin in (None, int(home)) and _digits(code).startswith(prefix):
                units[int(home)].add(int(number))
    answers = set()
    for home in givers.keys() & takers.keys():
        passed = set[int]()
        front = givers[home]
        while front := {below.get(unit, 0) for unit in front} - passed - {0}:
            passed |= front
        nested = givers[home] & takers[home]
        answers.add(not nested and not passed.isdisjoint(takers[home]))
    require(answers, f"No basin of the table has both {first or 0} and {second or 0}")
    require(len(answers) == 1, "The basins of the table disagree; say which one with basin=")
    return answers.pop()


def is_upstream(
    a: Code, b: Code, *, coast: bool = False, table: Any = None, basin: int | None = None
) -> bool:
    """Whether the water of unit `a` passes through another unit `b` of the same basin.

    Parameters
    ----------
    a, b
        Codes, as numbers or strings, padded with zeros or not. They may differ in level.
    coast
        They are codes of a land mass, whose coastal strips pass nothing on.
    table
        The table of units, by column, from `pfafstetter` or its CSV file. Only with it is
        the answer right where `b` lies between two tributaries of one cell, and so has
        no river; codes alone cannot show that.
    basin
        The basin of the table that is meant, if it matters.
    """
    first, second = _digits(a), _digits(b)
    if table is not None:
        return _by_table(first, second, table, basin)
    for level, (mine, theirs) in enumerate(zip(first, second, strict=False)):
        if mine != theirs:
            on_a_river = not coast or first[:level].strip("13579") != ""
            return on_a_river and mine > theirs and not second[level:].strip("13579")
    return False


def is_downstream(
    a: Code, b: Code, *, coast: bool = False, table: Any = None, basin: int | None = None
) -> bool:
    """Whether unit `a` receives the water of another unit `b` of the same basin.

    Parameters
    ----------
    a, b, coast, table, basin
        As in `is_upstream`.
    """
    return is_upstream(b, a, coast=coast, table=table, basin=basin)
