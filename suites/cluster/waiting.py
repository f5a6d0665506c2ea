import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def eventually(holds: Callable[[], T], seconds: float = 60) -> T:
    """Waits until `holds` gives something true, and gives that. Until then it may also fail."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            result = holds()
            assert result, f"it did not happen within {seconds} s"
        except (AssertionError, OSError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
        else:
            return result
