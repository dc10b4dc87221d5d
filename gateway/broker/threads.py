"""Work that blocks, on a thread that nobody has to wait for."""

import asyncio
import contextlib
import threading
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


async def in_thread(work: Callable[[], T], abandoned: Callable[[], None] = lambda: None) -> T:
    """As `asyncio.to_thread`, but exit does not wait for it. If cancelled, calls `abandoned` once it ends."""
    loop = asyncio.get_running_loop()
    outcome: asyncio.Future[T] = loop.create_future()

    def deliver(settle: Callable[[Any], None], result: object) -> None:
        if outcome.cancelled():
            abandoned()
        else:
            settle(result)

    def run() -> None:
        ending: tuple[Callable[[Any], None], object]
        try:
            ending = outcome.set_result, work()
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # they hold the socket of a failed TLS handshake
            ending = outcome.set_exception, error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(deliver, *ending)

    threading.Thread(target=run, name="mqtt-connect", daemon=True).start()
    try:
        return await outcome
    except asyncio.CancelledError:
        if not outcome.cancelled() and not outcome.exception():  # it ended in the same turn
            abandoned()
        raise
