"""What the model's counter says: is a packet new, repeated or overtaken? How many are lost?"""

from collections import Counter, deque

from simulators.rtds.points import INT32

_STEPS_KEPT = 32
# A counter that starts again from a low value looks at first like an overtaken packet. It is
# believed once it has stayed behind for some packets: a few if it is far behind, else many.
_FAR_STEPS = 100
_PACKETS_IF_FAR, _PACKETS_IF_NEAR = 2, 20


class Heartbeat:
    """The counter may count packets or time steps, and wrap at 32 bits or anywhere else."""

    def __init__(self, counts: Counter[str]) -> None:
        self.missed = 0
        """The packets in the counter's gaps, going by its usual step."""
        self._counts = counts
        self._newest: float | None = None
        self._previous: float | None = None
        self._steps: deque[float] = deque(maxlen=_STEPS_KEPT)
        self._behind = 0

    def is_new(self, value: float) -> bool:
        newest, repeated, self._previous = self._newest, value == self._previous, value
        if newest is None:
            self._newest = value
            return False  # one value does not yet show that the case runs
        step = (value - newest + INT32) % (2 * INT32) - INT32
        if repeated or step == 0:
            self._counts["repeated"] += 1
            return False
        usual = sorted(self._steps)[len(self._steps) // 4] if self._steps else abs(step)
        if step > 0:
            self.missed += max(round(step / usual) - 1, 0)
            self._steps.append(step)
        else:
            self._behind += 1
            needed = _PACKETS_IF_FAR if -step > _FAR_STEPS * usual else _PACKETS_IF_NEAR
            if self._behind < needed:
                return False
            self._behind = 0
        self._counts["overtaken"] += self._behind
        self.missed = max(self.missed - self._behind, 0)
        self._counts["heartbeat_wraps"] += value < newest
        self._newest, self._behind = value, 0
        return True
