"""The clock: times as numbered steps, and as times of day."""

import math
from typing import NamedTuple


def _rounding(steps: float) -> float:
    """0.3 / 0.1 must count as step 3, and likewise for times as large as Unix timestamps."""
    return max(1e-6, 2 * math.ulp(steps))


def time_of_day(time: float, decimals: int = 0) -> str:
    """Seconds after a midnight as HH:MM:SS, followed by the days from it if there are any."""
    whole, part = divmod(round(time * 10**decimals), 10**decimals)
    days, seconds = divmod(whole, 86_400)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return text + (f".{part:0{decimals}}" if decimals else "") + (f" {days:+}d" if days else "")


class Clock(NamedTuple):
    """Sample k is at time k * dt, so a plan does not depend on where the episode starts."""

    dt: float
    first_step: int
    last_step: int

    @property
    def start(self) -> float:
        return self.first_step * self.dt

    @property
    def end(self) -> float:
        return self.last_step * self.dt

    def step_from(self, time: float) -> int:
        """The first sample at or after `time`."""
        return math.ceil(time / self.dt - _rounding(time / self.dt))

    def step_until(self, time: float) -> int:
        """The last sample at or before `time`."""
        return math.floor(time / self.dt + _rounding(time / self.dt))

    def ready_step(self, ready_at: float | None, delay: int = 0) -> int:
        """The first sample at which a flight can launch, if commands take `delay` steps to act."""
        first = self.first_step + delay
        return first if ready_at is None else max(first, self.step_from(ready_at))
