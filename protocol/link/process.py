"""Running a driver as a process's main job."""

import asyncio
import signal
import threading
from contextlib import suppress

from protocol.link.driver import Driver


def run_to_end(driver: Driver, health_port: int | None = None) -> None:
    """Block until the procedure finishes, or until SIGINT or SIGTERM."""
    # Windows' default loop cannot watch ZeroMQ's descriptors. The selector loop can, everywhere.
    loop = asyncio.SelectorEventLoop()
    task = loop.create_task(driver.run(health_port))
    numbers = (signal.SIGINT, signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread():
        before = {}
    else:
        before = {
            number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))
            for number in numbers
        }
    try:
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        driver.close()
        loop.close()
