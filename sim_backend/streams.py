"""The flows that depend on levels, and one step of the water that they move between tanks.

Each step finds the volume that every stream carries, and then moves it, so no water is made or lost.
Tanks are known by their places in a list.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy.optimize import brentq

from calibration import Shape
from calibration.bounds import clamp
from sim_backend.vessel import LAST_DROP

_SMOOTH = 0.5  # the most by which a tank's net inflow may change in an explicit step, as a share of itself
_NO_FLOW = 1e-10  # capacities a second: a smaller change of flow is rounding
_STIFF = 0.1  # a stream that loses more of its flow than this by its own step gets backward Euler
_PRECISION = 1e-8  # of a tank's water
_MOST_SWEEPS = 60
_FILM_CM = 0.01  # too shallow to matter


@dataclass(slots=True)
class Stream:
    """An outlet, a pipe, or what an actuator draws."""

    source: int
    into: tuple[tuple[int, float], ...]
    """Each tank that gets its water, with that tank's share. The rest goes to the sump."""
    law: Callable[[float], float]
    """The flow in cm³/s for the source's level, or for a pipe the difference of the levels, in cm."""
    kept_cm3: float = 0.0
    """The water in the source that it cannot reach."""
    joins: int | None = None
    """For a pipe, the tank at its other end. The flow may then be negative."""
    pumped: bool = False
    """Whether it is a pump's, which gets a tank's last water before any outlet does."""
    flow_cm3_s: float = 0.0
    """At the end of the last step."""


def pipe_law(coefficient: float) -> Callable[[float], float]:
    return lambda head_cm: coefficient * (math.sqrt(head_cm) if head_cm > 0.0 else -math.sqrt(-head_cm))


class Plumbing:
    def __init__(self, shapes: Sequence[Shape], streams: Sequence[Stream]) -> None:
        self.streams = streams
        self._guesses = [0.0] * len(streams)  # the flows of the last step, if that was implicit
        self._level_of = [shape.level_cm for shape in shapes]
        self._last_drops_cm3 = [LAST_DROP * shape.capacity_cm3 for shape in shapes]
        self._no_flow_cm3_s = _NO_FLOW * min(shape.capacity_cm3 for shape in shapes)

    def step(self, volumes: list[float], inflows: list[float], duration_s: float) -> list[float]:
        """The volumes after a time with these inflows from the supply. They may exceed the capacities.

        It is Heun's method, unless a wide pipe or a narrow bottom makes the flows change within the step.
        """
        before = self._net_inflows(volumes, inflows)
        guess = [volume + net * duration_s for volume, net in zip(volumes, before, strict=True)]
        after, ended = self._net_inflows(guess, inflows), []
        for volume, first, last in zip(volumes, before, after, strict=True):
            ended.append(volume + (first + last) * 0.5 * duration_s)
            if abs(last - first) > _SMOOTH * abs(first) + self._no_flow_cm3_s or ended[-1] < 0.0:
                return self._implicit_step(volumes, inflows, duration_s)
        self._guesses = [0.0] * len(self.streams)
        return ended

    def resting_inflows(self, levels_cm: list[float], inflows: list[float]) -> list[float]:
        """Each tank's net inflow, for a solver: each flow falls in a straight line over its last head."""
        net = inflows.copy()
        for stream in self.streams:
            level_cm = levels_cm[stream.source]
            if stream.joins is not None:
                head_cm = level_cm - levels_cm[stream.joins]
                least_cm = max(abs(head_cm), _FILM_CM)
                stream.flow_cm3_s = stream.law(least_cm) * head_cm / least_cm
            else:
                depth_cm = level_cm - self._level_of[stream.source](stream.kept_cm3)
                stream.flow_cm3_s = stream.law(level_cm) * clamp(depth_cm / _FILM_CM, 0.0, 1.0)
            _move(stream, net, stream.flow_cm3_s)
        return net

    def _net_inflows(self, volumes: list[float], inflows: list[float]) -> list[float]:
        levels = [level_of(volume) for level_of, volume in zip(self._level_of, volumes, strict=True)]
        net = inflows.copy()
        for stream in self.streams:
            source = stream.source
            if stream.joins is not None:
                flow = stream.law(levels[source] - levels[stream.joins])
            else:
                flow = stream.law(levels[source]) if volumes[source] > stream.kept_cm3 else 0.0
            stream.flow_cm3_s = flow
            net[source] -= flow
            for tank, share in stream.into:
                net[tank] += share * flow
        return net

    def _flow(self, stream: Stream, volumes: list[float], carried: float) -> float:
        """Its flow once it has carried a further volume, if there is water."""
        head_cm = self._level_of[stream.source](volumes[stream.source] - carried)
        if stream.joins is not None:
            head_cm -= self._level_of[stream.joins](volumes[stream.joins] + carried)
        return stream.law(head_cm)

    def _implicit_step(self, volumes: list[float], inflows: list[float], duration_s: float) -> list[float]:
        """Each stream carries duration × ((1 − θ) × its first flow + θ × its last).

        θ is ½, or 1 where that would ring. The streams are solved in turn until they agree (Gauss–Seidel).
        """
        water = [volume + flow * duration_s for volume, flow in zip(volumes, inflows, strict=True)]
        carried, rules = [], []
        for stream, guess in zip(self.streams, self._guesses, strict=True):
            wet = stream.joins is not None or volumes[stream.source] > stream.kept_cm3
            first = self._flow(stream, volumes, 0.0) if wet else 0.0
            lost = abs(first - self._flow(stream, volumes, first * duration_s))
            implicit_s = duration_s / 2 if lost < _STIFF * abs(first) else duration_s
            rules.append((first * (duration_s - implicit_s), implicit_s))
            carried.append(duration_s * (first if implicit_s < duration_s else guess))
            _move(stream, water, carried[-1])
        for _ in range(_MOST_SWEEPS):
            agreed = True
            for i, (stream, (explicit, implicit_s)) in enumerate(zip(self.streams, rules, strict=True)):
                if more := self._correction(i, water, carried, explicit, implicit_s):
                    carried[i] += more
                    _move(stream, water, more)
                    agreed = False
            if agreed:
                break
        self._return_overdrawn(water, carried)
        self._guesses = [volume / duration_s for volume in carried]
        for stream, flow in zip(self.streams, self._guesses, strict=True):
            stream.flow_cm3_s = flow
        return [each if each > last else 0.0 for each, last in zip(water, self._last_drops_cm3, strict=True)]

    def _correction(
        self, place: int, water: list[float], all_carried: list[float], explicit: float, implicit_s: float
    ) -> float:
        """How much more a stream must carry to obey its law, as far as there is water. Zero if it does."""
        stream, carried = self.streams[place], all_carried[place]

        def excess(more: float) -> float:
            """Rises with `more`. Squares take the root out of the law, which suits the solver."""
            taken, due = carried + more - explicit, implicit_s * self._flow(stream, water, more)
            return taken * abs(taken) - due * abs(due)

        source, other = stream.source, stream.source if stream.joins is None else stream.joins
        error = _PRECISION * max(min(water[source], water[other]), 0.0) + self._last_drops_cm3[source] / 2
        least = -carried if stream.joins is None else -max(water[other], carried)
        spare = self._drained(source, all_carried) if stream.pumped else 0.0
        most = max(water[source] + spare - stream.kept_cm3, -carried)
        # A stream that carries more flows less, so the answer lies between none and what it lacks now.
        lacking = explicit + implicit_s * self._flow(stream, water, 0.0) - carried
        near, far = clamp(0.0, least, most), clamp(lacking, least, most)
        if abs(far - near) > error and excess(far) * lacking > 0.0:
            near += math.copysign(error / 2, lacking)
            far = (
                near
                if excess(near) * lacking >= 0.0
                else brentq(excess, near, far, xtol=error / 4, disp=False)
            )
        return far if abs(far) > error else 0.0

    def _drained(self, tank: int, carried: list[float]) -> float:
        """What leaves a tank by its outlets."""
        return sum(
            volume
            for stream, volume in zip(self.streams, carried, strict=True)
            if stream.source == tank and stream.joins is None and not stream.pumped
        )

    def _return_overdrawn(self, water: list[float], carried: list[float]) -> None:
        """If the streams did not quite agree, they may have taken more from a tank than it had."""
        for _ in water:
            for i, stream in enumerate(self.streams):
                giver = stream.source if carried[i] > 0.0 or stream.joins is None else stream.joins
                if water[giver] < 0.0:
                    back = math.copysign(min(-water[giver], abs(carried[i])), carried[i])
                    carried[i] -= back
                    _move(stream, water, -back)


def _move(stream: Stream, water: list[float], volume: float) -> None:
    water[stream.source] -= volume
    for tank, share in stream.into:
        water[tank] += share * volume
