"""The exceptions that name a cause which the user can mend."""


class ThalwegError(Exception):
    """Bad input, too small a budget, or a fault in scratch storage."""


class CellError(ThalwegError):
    """A fault at one cell of the input; `row` and `col` count from 0."""

    def __init__(self, problem: str, row: int, col: int) -> None:
        super().__init__(problem, row, col)
        self.problem = problem
        self.row = row
        self.col = col

    def __str__(self) -> str:
        return f"{self.problem} at row {self.row}, column {self.col}"


def require(condition: object, message: str) -> None:
    """Refuse to go on unless `condition` holds."""
    if not condition:
        raise ThalwegError(message)


class Cycle(CellError):
    """Flow that returns to a cell."""


def cycle_at(row: int, col: int) -> Cycle:
    """The error for a cycle through a cell."""
    return Cycle("The directions form a cycle", row, col)
