import pytest

from history import ABSENT, Operation, check_register

FIRST = Operation(True, "a", 0, 1)
SECOND = Operation(True, "b", 2, 5)
FAILED = Operation(True, "b", 2)


def read(value: str, at: float) -> Operation:
    return Operation(False, value, at, at + 0.5)


@pytest.mark.parametrize(
    "history",
    [
        [FIRST, SECOND, read("a", 3), read("b", 4), read("b", 6)],
        [FIRST, FAILED, read("a", 8), read("b", 9)],
    ],
)
def test_a_possible_history_passes(history):
    check_register(history)


@pytest.mark.parametrize(
    "history",
    [
        [FIRST, read(ABSENT, 2)],
        [FIRST, SECOND, read("a", 6)],
        [FIRST, SECOND, read("b", 3), read("a", 4)],
        [FIRST, FAILED, read("b", 8), read("a", 9)],
        [FIRST, SECOND, read("b", 1)],
        [FIRST, read("c", 2)],
    ],
)
def test_a_lost_stale_or_wrong_value_is_caught(history):
    with pytest.raises(AssertionError):
        check_register(history)
