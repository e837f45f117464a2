"""The error that the library raises for bad input."""


class InputError(ValueError):
    """Raised for input that is refused. The refused call has changed nothing.

    `code` is a short, stable name for the cause, such as `dimension_mismatch`.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle `code` too: the default passes only the message, so unpickling would fail."""
        return type(self), (self.code, *self.args), self.__dict__
