"""What can end an algorithm early."""


class Failure(Exception):
    """Something that the user can put right; its message names the cause."""


class Cancelled(Failure):
    """The user has asked to stop, and nothing was changed."""

    def __init__(self) -> None:
        super().__init__("Cancelled; nothing was changed")
