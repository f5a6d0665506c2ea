import time
from collections.abc import Callable


def eventually(holds: Callable[[], object], seconds: float = 30) -> None:
    """Waits until `holds` gives something true. Until then it may also fail."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            assert holds(), f"it did not happen within {seconds} s"
        except (AssertionError, OSError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
        else:
            return
