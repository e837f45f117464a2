"""Log to standard error, with a rate limit. Off a terminal, entries are JSON by default."""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import structlog
from aiohttp.http import HttpProcessingError
from structlog.typing import Processor

BURST = 20
PERIOD_S = 10.0


@dataclass(slots=True)
class _Window:
    start: float
    entries: int = 0


class RateLimit(logging.Filter):
    """Passes at most `BURST` entries of each kind in a period.

    The first entry of the next period has the field `suppressed`, which counts those dropped.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._windows: dict[object, _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # A library's message may differ every time, so its kind is the line that logged it.
        entry = record.msg if isinstance(record.msg, dict) else None
        kind = entry["event"] if entry else (record.pathname, record.lineno)
        now = self._clock()
        window = self._windows.setdefault(kind, _Window(now))
        if now - window.start >= PERIOD_S:
            if window.entries > BURST:
                (entry or record.__dict__)["suppressed"] = window.entries - BURST
            window.start, window.entries = now, 0
        window.entries += 1
        return window.entries <= BURST


def configure_logging(level: str, style: str) -> None:
    """Send structlog's and the libraries' entries through one handler."""
    stamps: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        # Tracebacks are plain, because rich ones print local variables, which may hold secrets and
        # feedback.
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            *stamps,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(RateLimit())
    handler.addFilter(_without_request_bytes)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[
                structlog.stdlib.add_logger_name,
                structlog.stdlib.ExtraAdder(["suppressed"]),
                *stamps,
            ],
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _renderer(style),
            ],
        )
    )
    # Libraries always log at the warning level, because at debug aiokafka prints whole records.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("online_submod_daemon").setLevel(level.upper())
    logging.captureWarnings(True)


def _renderer(style: str) -> Processor:
    on_terminal = sys.stderr.isatty()
    if style == "json" or (style == "auto" and not on_terminal):
        return structlog.processors.JSONRenderer()
    return structlog.dev.ConsoleRenderer(
        colors=on_terminal,
        repr_native_str=True,  # Users' text then cannot carry escape codes or forge a line.
        exception_formatter=structlog.dev.plain_traceback,
    )


def _without_request_bytes(record: logging.LogRecord) -> bool:
    """Replace aiohttp's parse errors, which quote the request with any token or feedback."""
    error = record.exc_info[1] if record.exc_info else None
    if isinstance(error, HttpProcessingError) or (
        error is not None and isinstance(error.__cause__, HttpProcessingError)
    ):
        record.msg, record.args, record.exc_info = "malformed_http_request", (), None
        record.levelno, record.levelname = logging.WARNING, "WARNING"
    return True
