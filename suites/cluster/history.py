"""Checks that the reads and writes of one key could have happened one at a time.

Every write has a value of its own, so the test by zones of Gibbons and Korach ("Testing Shared
Memories", 1997) decides this exactly.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

ABSENT = "absent"


@dataclass(frozen=True)
class Operation:
    is_write: bool
    value: str
    began: float
    # A write that failed may take effect at any later time.
    ended: float = math.inf


def check_register(operations: list[Operation]) -> None:
    writes = {write.value: write for write in operations if write.is_write}
    writes[ABSENT] = Operation(True, ABSENT, -math.inf, -math.inf)
    groups = defaultdict(list, {value: [write] for value, write in writes.items()})
    for read in (operation for operation in operations if not operation.is_write):
        assert read.value in writes, f"{read} gave what nobody wrote"
        assert writes[read.value].began <= read.ended, f"{read} came before its write"
        groups[read.value].append(read)

    # Each value was current throughout its span, or at some moment of its window.
    spans, windows = [], []
    for value, group in groups.items():
        first_end = min(operation.ended for operation in group)
        last_start = max(operation.began for operation in group)
        if first_end < last_start:
            spans.append((first_end, last_start, value))
        else:
            windows.append((last_start, first_end, value))
    for earlier, later in pairwise(sorted(spans)):
        assert earlier[1] <= later[0], f"{earlier} was read after {later} had replaced it"
    for window in windows:
        for span in spans:
            assert not (span[0] < window[0] and window[1] < span[1]), f"{span} hides {window}"
