"""A limiter for the code that runs on every tick, where Python's `min` and `max` cost four times as much."""


def clamp(value: float, low: float, high: float) -> float:
    return high if value > high else low if value < low else value
