"""Runs HiGHS on another thread, so that the caller's hears Ctrl-C and keeps the time.

HiGHS also fixes the number of its workers for each thread that calls it, which is then not the
user's.
"""

from __future__ import annotations

import os
import threading
import time
from typing import Any

# HiGHS looks at the clock only now and then. This many seconds past a deadline it is left behind.
_GRACE = 0.4
# Waiting is cut into such seconds, as on Windows it does not hear Ctrl-C.
_GLANCE = 0.2

# For each calling thread, its helper and the process that started that.
_own = threading.local()


def run_until(highs: Any, deadline: float) -> bool:
    """Return whether it has ended. If not, or after an exception, it must not be used again."""
    from concurrent.futures import ThreadPoolExecutor

    process, helper = getattr(_own, "helper", (None, None))
    if helper is None or process != os.getpid():
        helper = ThreadPoolExecutor(1, "HiGHS")
    _own.helper, ended = (None, None), False
    try:
        future = helper.submit(highs.run)
        while not ended and (left := deadline + _GRACE - time.time()) > 0:
            try:
                future.result(min(_GLANCE, left))
                ended = True
            except TimeoutError:
                pass
    finally:
        if ended:
            _own.helper = os.getpid(), helper
        else:
            highs.setOptionValue("time_limit", 0.0)  # it stops when it next reads this
            helper.shutdown(wait=False)
    return ended
