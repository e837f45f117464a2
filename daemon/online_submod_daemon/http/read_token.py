"""The check on events that are posted with the read token."""

from collections.abc import Sequence

from online_submod import InputError
from online_submod_daemon.http.refusal import Refusal
from online_submod_daemon.protocol.decoding import decode_event
from online_submod_daemon.protocol.events import Get, RequestEvent, Select
from online_submod_daemon.protocol.limits import Limits


def check_requests(events: Sequence[bytes], max_bytes: int) -> None:
    """Raise `Refusal` unless every event decodes as a request that has neither `ts` nor `user`.

    An event that does not decode is refused too. It could be forwarded to a daemon of another
    release, which might read it as a write.
    """
    limits = Limits(max_event_bytes=max_bytes)
    for number, value in enumerate(events, start=1):
        try:
            event = decode_event(value, limits)
        except InputError as error:
            raise _refusal(number, f"is not a valid request ({error})") from None
        if not isinstance(event, RequestEvent):
            raise _refusal(number, f"is of type {event.__struct_config__.tag}")
        if isinstance(event, Select | Get) and event.user is not None:
            raise _refusal(number, "has user, which would show their history")
        if event.ts is not None:
            raise _refusal(number, "has ts, which would move the feed's clock")


def _refusal(number: int, cause: str) -> Refusal:
    return Refusal(
        403,
        "forbidden",
        f"event {number} {cause}. The read token posts only select, schedule and get, "
        "without ts or user; nothing in this body was applied",
    )
