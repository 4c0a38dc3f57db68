"""An asyncio event loop for a guest, which has timers, and neither sockets nor threads."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")


class _Clock:
    """Stands in for the selector. With no I/O to wait for, waiting is sleeping."""

    def select(self, timeout: float | None) -> list[object]:
        if timeout is None:
            raise RuntimeError("every task is waiting for something that can never happen")
        if timeout > 0:
            time.sleep(timeout)
        return []


class EventLoop(asyncio.BaseEventLoop):
    _selector = _Clock()

    def run_in_executor(
        self, executor: object, func: Callable[[*Arguments], Result], *args: *Arguments
    ) -> asyncio.Future[Result]:
        """Runs `func` on the loop's next turn, where it sees no loop and no task, as a thread."""
        future: asyncio.Future[Result] = self.create_future()

        def work() -> None:
            if future.cancelled():
                return
            asyncio._set_running_loop(None)
            try:
                future.set_result(func(*args))
            except BaseException as error:
                future.set_exception(error)
            finally:
                asyncio._set_running_loop(self)

        self.call_soon(work)
        return future

    def _process_events(self, events: list[object]) -> None:
        """`_Clock` never has any."""

    def _write_to_self(self) -> None:
        """No other thread can need to wake the loop."""
