"""The items that are still to be run, handed out in batches."""

import threading
from collections import deque
from collections.abc import Iterable

from ._batch import Outcome

_BATCHES_PER_WORKER = 6  # of what is left, so that all workers end together


class Queue:
    def __init__(self, places: Iterable[int], most: int, shrinks: bool):
        self._places, self._most, self._shrinks = deque(places), most, shrinks
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._places)

    def take(self, workers: int, from_end: bool = False) -> list[int]:
        with self._lock:
            share = len(self) // (_BATCHES_PER_WORKER * workers) if self._shrinks else self._most
            pop = self._places.pop if from_end else self._places.popleft
            return [pop() for _ in range(min(max(share, 1), self._most, len(self)))]

    def give_back(self, places: Iterable[int]) -> None:
        self._places.extend(places)


def lost(error: BaseException) -> Outcome:
    """For an item that has also failed by itself."""
    cause = f"{type(error).__name__}: {error}"
    return Outcome(None, RuntimeError(f"Its worker was lost twice, perhaps for memory ({cause})."))
