"""The error that the library raises for bad input."""


class InputError(ValueError):
    """Input that was refused, and changed nothing.

    `code` is a short, stable name for the cause, such as `dimension_mismatch`.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
