"""The error that the library raises for bad input."""


class InputError(ValueError):
    """Input that was refused, and changed nothing.

    `code` is a short, stable name for the cause, such as `dimension_mismatch`.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[object, ...]:
        """So that it can leave a worker process: by default only the message would be passed."""
        return type(self), (self.code, *self.args), self.__dict__
