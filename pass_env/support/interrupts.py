"""Ctrl-C, which libraries would otherwise lose."""

import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def never_swallowed(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function, and raise any `KeyboardInterrupt` that a compiler's callbacks dropped meanwhile."""
    if not _is_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return function(*arguments)
    pressed = []

    def interrupt(*_: Any) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        return function(*arguments)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed and not isinstance(sys.exc_info()[1], KeyboardInterrupt):
            raise KeyboardInterrupt


def watched(function: Callable[[], Result]) -> tuple[Result, bool]:
    """Call code that takes Ctrl-C over and does not always tell. Returns its result, and whether Ctrl-C was pressed.

    It runs on another thread. This one takes the signal before any handler can, and hands it on. The same signal wakes
    it at the end, since macOS discards a blocked one that would be ignored, as SIGURG is.
    """
    if sys.platform == "win32" or not _is_main_thread() or signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return function(), False
    main = threading.get_ident()
    result = Future[Result]()
    released = threading.Event()  # until then the thread lives, so that it can be signalled

    def work() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        try:
            result.set_result(function())
        except BaseException as error:
            result.set_exception(error)
        signal.pthread_kill(main, signal.SIGINT)
        released.wait()

    is_pressed = False
    worker = threading.Thread(target=work, daemon=True)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        worker.start()
        # If Ctrl-C is taken for the wake-up, the wake-up arrives later as that Ctrl-C.
        while signal.sigwait({signal.SIGINT}) and not result.done():
            is_pressed = True
            signal.pthread_kill(worker.ident or 0, signal.SIGINT)
    finally:
        released.set()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return result.result(), is_pressed
