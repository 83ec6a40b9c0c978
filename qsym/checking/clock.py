"""A limit on processor time that needs no signal, so it works in any thread and in a notebook.

A watchdog raises an exception in the working thread. It has ended by the time the work returns.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")
_TICK = 0.05


def _thread_clock() -> Callable[[], float]:
    """The processor time of this thread, for any thread to read; failing that, of the process."""
    if hasattr(time, "pthread_getcpuclockid"):
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    return time.process_time


class _TimeIsUp(BaseException):
    """Not an `Exception`, so that no library takes it for a failure of its own."""


class Clock:
    """The time that one check may take."""

    def __init__(self, seconds: float) -> None:
        self._now = _thread_clock()
        self._end = self._now() + seconds
        self._watched = False

    @property
    def left(self) -> float:
        return self._end - self._now()

    def within(self, share: float, task: Callable[[], Result]) -> Result | None:
        """The task's result, or None if it needs more than this share of the time left."""
        if self._watched:
            return task()
        if self.left <= 0:
            return None
        watchdog = _Watchdog(self._now, self._now() + share * self.left)
        self._watched = True
        try:
            try:
                watchdog.start()
                return task()
            finally:
                watchdog.stop()
        except _TimeIsUp:
            watchdog.stop()
            return None
        finally:
            self._watched = False


class _Watchdog(threading.Thread):
    def __init__(self, now: Callable[[], float], deadline: float) -> None:
        super().__init__(name="qsym time limit", daemon=True)
        self._now, self._deadline, self._worker = now, deadline, threading.get_ident()
        self._finished = threading.Event()

    def run(self) -> None:
        while not self._finished.wait(_TICK):
            late = self._now() > self._deadline
            if late and _can_be_interrupted(sys._current_frames().get(self._worker)):
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(self._worker), ctypes.py_object(_TimeIsUp)
                )

    def stop(self) -> None:
        self._finished.set()
        self.join()


def _can_be_interrupted(frame: Any) -> bool:
    """Whether it is safe to raise an exception in this frame.

    It is not during an import or a compilation, which would be left half done, nor while the
    watchdog stops. Nor is it while a `with` statement is entered or left, which is where SymPy and
    qsym set and restore the working precision.
    """
    while frame is not None and frame.f_code is not Clock.within.__code__:
        module = frame.f_globals.get("__name__", "")
        if module.startswith(("importlib", "_frozen_importlib", "numba", "threading", __name__)):
            return False
        if frame.f_code.co_name in ("__enter__", "__exit__"):
            return False
        frame = frame.f_back
    return frame is not None
