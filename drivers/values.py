"""An output's raw values: which it can carry, and how far each opens the inflow."""

import math
from collections.abc import Callable, Mapping, Sequence

from drivers.base import Channel, DeviceError


def opening(output: Channel, raw: float) -> float:
    """0 at the safe value and 1 at the far end of the span. A two-state output gives only those two."""
    if output.span is None:
        return float(raw != output.safe_value)
    full = max(output.span, key=lambda end: abs(end - output.safe_value))
    return (raw - output.safe_value) / (full - output.safe_value)


def checked_values(
    label: str,
    outputs: Sequence[Channel],
    values: Mapping[str, float],
    limits: Callable[[Channel], tuple[float, float] | None],
) -> list[tuple[Channel, float]]:
    """Pair each value with its channel. `limits` gives what a channel carries, or None for a single bit."""
    checked = []
    for address, value in values.items():
        channel = next((output for output in outputs if output.address == address), None)
        if channel is None:
            raise DeviceError(f"{label}: {address} is not one of the rig's outputs.")
        low, high = (bounds := limits(channel)) or (0, 1)
        slack = 1e-9 * min(high - low, 1e6)  # the end of a span, computed, may miss by a rounding error
        fits = math.isfinite(value) and low - slack <= value <= high + slack
        if not fits or (bounds is None and value not in (0, 1)):
            carries = f"{low:g} to {high:g}" if bounds else "0 or 1"
            raise DeviceError(
                f"{label}: {address} carries {carries}, not {value:g}. Correct its values in the rig file."
            )
        checked.append((channel, min(max(value, low), high)))
    return checked
