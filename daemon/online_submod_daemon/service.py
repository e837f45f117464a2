"""The daemon's life cycle: listen, load the kernels, run the log, and stop on a signal."""

import asyncio
import functools
import gc
import os
import signal
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

import prometheus_client
import structlog
from threadpoolctl import threadpool_limits

import online_submod as osm
from online_submod.kernels import thread_limit
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.state.memory import Memory
from online_submod_daemon.http.access import Access
from online_submod_daemon.http.app import build_app
from online_submod_daemon.http.intake import HttpLimits
from online_submod_daemon.http.listener import Address, listen, serving
from online_submod_daemon.logs.base import Log, Result
from online_submod_daemon.logs.embedded.log import EmbeddedLog
from online_submod_daemon.logs.embedded.store import Store
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.metrics import Metrics
from online_submod_daemon.process.secrets import (
    LOCAL_DEPLOYMENT,
    deployment_key,
    privacy_key_warning,
)
from online_submod_daemon.protocol.limits import Limits

logger = structlog.get_logger()

SIGNALS = (signal.SIGTERM, signal.SIGINT)
LAST_ANSWERS_S = 5  # How long clients get, at shutdown, to take answers that are already durable.
BACKLOG = 1024


@dataclass(frozen=True, slots=True, kw_only=True)
class ServiceSettings:
    address: Address
    access: Access
    state_dir: Path
    kafka: KafkaSettings | None
    replica: bool
    limits: Limits
    http_limits: HttpLimits
    max_metric_feeds: int
    blas_threads: int
    privacy_key: bytes | None = field(repr=False)


async def run_service(settings: ServiceSettings) -> None:
    """Serve until SIGTERM or SIGINT. Raises `LogError` or `ListenError` if it cannot."""
    stop = _stop_on_signal()
    tune_process()
    prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
    metrics = Metrics(settings.max_metric_feeds)
    with ExitStack() as held:
        held.enter_context(threadpool_limits(settings.blas_threads))
        # The log and the socket are opened first, so that a wrong setting is reported before the
        # kernels spend minutes compiling.
        has_token = settings.access.token is not None
        log = await _unless_stopped(_open_log(settings, metrics, held), stop)
        listener = held.enter_context(listen(settings.address, has_token=has_token))
        logger.info("memory_limit", max_memory_bytes=settings.limits.max_memory_bytes)
        if warning := privacy_key_warning(settings.privacy_key):
            # This is logged as an error, so that no --log-level hides it.
            logger.error("weak_privacy_key", warning=warning)
        app = build_app(log, metrics, settings.access, settings.http_limits, stop)
        async with serving(app, listener, LAST_ANSWERS_S, BACKLOG):
            await _warm_up(stop)
            announcement = asyncio.create_task(_announce_when_ready(log))
            held.callback(announcement.cancel)
            await log.run(stop)
    logger.info("stopped")


def tune_process() -> None:
    """Tune the garbage collector and the scan's threads for a process that streams records."""
    # A batch holds thousands of objects and no cycles. At the default threshold of 700, the
    # collector would traverse each of them many times.
    gc.set_threshold(50_000)
    # Leave one core free, or the event loop and its commits would wait for each scan.
    os.environ.setdefault("OMP_NUM_THREADS", str(max(1, thread_limit() - 1)))


def _stop_on_signal() -> asyncio.Event:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()

    def on_signal(received: signal.Signals) -> None:
        logger.info("stopping", signal=received.name)
        stop.set()
        # A second Ctrl-C ends the process at once, which is as safe as kill -9.
        loop.remove_signal_handler(signal.SIGINT)
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    for number in SIGNALS:
        loop.add_signal_handler(number, on_signal, number)
    return stop


async def _open_log(settings: ServiceSettings, metrics: Metrics, held: ExitStack) -> Log:
    memory = Memory(settings.limits.max_memory_bytes)
    metrics.memory_bytes.set_function(lambda: memory.used)
    metrics.memory_limit_bytes.set(memory.limit)

    def engines(default_name: str) -> Callable[..., Engine]:
        """Return a factory of engines, whose privacy key is derived from the deployment's name."""
        name = os.environ.get("ONLINE_SUBMOD_DEPLOYMENT") or default_name
        if settings.privacy_key is not None:
            logger.info("privacy_noise", deployment=name)
        key = deployment_key(settings.privacy_key, name)
        return functools.partial(Engine, settings.limits, key, settings.replica, memory)

    if settings.kafka is None:
        store = held.enter_context(closing(Store(settings.state_dir)))
        return EmbeddedLog(store, engines(LOCAL_DEPLOYMENT), metrics)

    from online_submod_daemon.logs.kafka.driver.connection import check_connection
    from online_submod_daemon.logs.kafka.lanes.deployment import deployment_name
    from online_submod_daemon.logs.kafka.log import KafkaLog
    from online_submod_daemon.logs.kafka.replica import Replica

    await check_connection(settings.kafka)
    new_engine = engines(await deployment_name(settings.kafka))
    kind = Replica if settings.replica else KafkaLog
    return kind(settings.kafka, new_engine, metrics, settings.state_dir)


async def _warm_up(stop: asyncio.Event) -> None:
    """Compile or load every kernel, while the probes are being answered."""
    started = time.monotonic()
    logger.info("loading_kernels", note="the first start compiles them, and takes longer")
    await _unless_stopped(asyncio.to_thread(osm.warm_up), stop)
    # Numba's objects are never freed. Freezing them keeps them out of every later collection.
    gc.collect()
    gc.freeze()
    logger.info("kernels_loaded", seconds=round(time.monotonic() - started, 3))


async def _unless_stopped(step: Awaitable[Result], stop: asyncio.Event) -> Result:
    """Await a step of the start-up, but exit the process at once if a signal arrives.

    A clean shutdown is not possible, because the compiler's thread cannot be interrupted.
    """
    running, stopping = asyncio.ensure_future(step), asyncio.create_task(stop.wait())
    await asyncio.wait([running, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    if not running.done():
        logger.info("stopped")
        os._exit(0)  # No event has been accepted yet, so none is lost.
    return running.result()


async def _announce_when_ready(log: Log) -> None:
    while not log.ready:
        await asyncio.sleep(0.02)
    logger.info("ready")
