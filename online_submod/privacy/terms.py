"""What a private learner promises, and how often it draws."""

from fractions import Fraction
from typing import Literal, get_args

from msgspec import Struct

from online_submod.errors import InputError
from online_submod.inputs import checks

PrivateMethod = Literal["counts", "greedy", "hedge"]

MIN_EPSILON, MAX_EPSILON = 1e-6, 1000
MIN_EPOCH_S = 0.001
_EPOCHS_PER_WINDOW = 24


class PrivacyTerms(Struct, frozen=True, kw_only=True):
    """Each user's feedback in one window is (epsilon, delta)-private.

    A list lasts `epoch_s`, by default a 24th of the window, and feedback counts for `memory_s`.
    Where those are None, `counts` finds its own pace and memory, and the other methods remember
    a window. A user's first `max_per_user` jobs in a window share that user's weight, and the
    rest do not count.
    """

    epsilon: float
    delta: float = 1e-6
    window_s: float = 86_400.0
    epoch_s: float | None = None
    memory_s: float | None = None
    max_per_user: float = 1.0
    method: PrivateMethod = "counts"

    @property
    def epoch_length(self) -> Fraction:
        if self.epoch_s is None:
            return as_written(self.window_s) / _EPOCHS_PER_WINDOW
        return as_written(self.epoch_s)

    def check(self) -> None:
        """Refuse terms that no account can be built on."""
        checks.named("privacy.method", self.method, dict.fromkeys(get_args(PrivateMethod)))
        checks.number("privacy.window_s", self.window_s, 0)
        checks.number("privacy.max_per_user", self.max_per_user, 0)
        if checks.number("privacy.delta", self.delta, 0) == 0:
            raise InputError("out_of_range", "privacy.delta must be above 0; 1e-6 is the default")
        if self.delta >= 1:
            raise InputError("out_of_range", "privacy.delta must be below 1; 1e-6 is the default")
        if checks.number("privacy.epsilon", self.epsilon, 0, MAX_EPSILON) < MIN_EPSILON:
            raise InputError("out_of_range", f"privacy.epsilon must be at least {MIN_EPSILON:g}")
        for name, seconds in (("epoch_s", self.epoch_s), ("memory_s", self.memory_s)):
            if seconds is not None and checks.number(f"privacy.{name}", seconds, 0) > self.window_s:
                raise InputError(
                    "out_of_range",
                    f"privacy.{name} is {seconds:g}, longer than window_s, "
                    f"which is {self.window_s:g}",
                )
        if self.epoch_length < as_written(MIN_EPOCH_S) or self.window_s > 1e12:
            raise InputError(
                "out_of_range",
                f"a privacy epoch must last at least {MIN_EPOCH_S:g} s, "
                "and a window at most 1e12 s",
            )


def as_written(seconds: float) -> Fraction:
    """The number as its shortest decimal, so that ten epochs of 0.1 s fill a window of 1 s."""
    return Fraction(repr(float(seconds)))
