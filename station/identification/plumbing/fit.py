"""From a log to a rig's model, with what else the log shows of the rig."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from calibration import MeasuredFlow, TankModel
from calibration.flow_path import smooth
from calibration.tank_model import CM3_S_PER_LPH
from station.identification.plumbing import unknowns as u
from station.identification.plumbing.evidence import Evidence
from station.identification.plumbing.noise import Noise
from station.identification.plumbing.search import Search, Solution
from station.identification.results import Band, Estimate, KnownTank, Plumbing
from station.identification.samples import Array, Samples, noise_of, rms
from station.identification.trust import CLEAR_OF_NOISE
from station.identification.uncertainty import intervals, unresolved

_BLOCKS = 1500
_CAUTION, _MOST_CAUTION = 1.0, 0.4  # standard deviations, and the logarithm of a factor
_DIAMETER_SUPPORT, _LEAST_WIDER = 30.0, 0.08
_SMALL_SUPPORT, _MUCH_NARROWER = 8.0, -0.12  # such a bowl's brim is within the sweep, so less will do
_REMEDY = "Log larger steps across the range, and a spell of draining with the inflow shut."


class RigFit:
    """Making one fits every term. `earlier` is a fit to the first part of the same log."""

    def __init__(
        self,
        samples: Samples,
        known: KnownTank,
        tick: Callable[[], None],
        earlier: "RigFit | None" = None,
        *,
        blocks: int = _BLOCKS,
        longest_dead_time_s: float = math.inf,
    ) -> None:
        self._known, self._unknowns = known, u.Unknowns(known)
        self._evidence = Evidence.of(samples, known, blocks)
        self._search = Search(self._evidence, self._unknowns, tick, longest_dead_time_s)
        self._whole: Solution = self._search.best(earlier._whole if earlier else None)
        self._chosen = self._whole

    def conclude(self) -> None:
        """Look for stiction, and put back the terms that the data do not support."""
        self._whole = self._search.with_stiction(self._whole)
        self._chosen = self._search.pruned(self._whole)

    def other_diameter_cm(self) -> float | None:
        """The diameter that the level points to, if a bowl's is clearly not the file's."""
        if not self._unknowns.diameter_cm:
            return None
        freed = self._search.solve(replace(self._whole, free=self._whole.free | {u.WIDER}))
        wider = float(freed.point[u.WIDER])
        support = _SMALL_SUPPORT if wider < _MUCH_NARROWER else _DIAMETER_SUPPORT
        if freed.cost >= self._whole.cost - support or abs(wider) <= _LEAST_WIDER:
            return None
        # So far the wrong diameter's own errors have counted as a disturbance.
        freed = copy(self._search).refined(freed)
        return self._unknowns.diameter_cm * (1 + float(freed.point[u.WIDER]))

    @property
    def wander_pct(self) -> float:
        """The standard deviation of the flow that the model does not explain."""
        return 100 * self._search.disturbance.sizes.wander

    def model(self) -> TankModel:
        known, figures = self._known, self._unknowns.figures(self._chosen.point)
        curve = self._learned_curve() if self._chosen.learned else None
        return TankModel(
            known.shape, figures.coefficient,
            curve.max_flow_lph if curve else figures.full_cm3_s / CM3_S_PER_LPH,
            figures.dead_time_s, known.range_cm,
            outlet_drop_cm=figures.drop_cm, outlet_exponent=figures.exponent, curve=curve or known.curve,
            lag_s=figures.lag_s, backlash_pct=figures.backlash_pct, filter_s=known.filter_s,
            lag_first=bool(figures.lag_first and figures.lag_s and figures.backlash_pct),
            stiction_pct=figures.stiction_pct, noise_pct=rms(self._noise().quick_pct),
        )  # fmt: skip

    @property
    def _highest_pct(self) -> float:
        """The furthest that the valve or pump got, for all its lag."""
        line, lag_s = self._evidence.timeline, float(self._whole.point[u.LAG])
        opening_pct = highest_pct = line.input_before
        for drive_pct, step_s in zip(line.input.tolist(), np.diff(line.time_s).tolist(), strict=True):
            opening_pct = smooth(opening_pct, drive_pct, step_s, lag_s)
            highest_pct = max(highest_pct, opening_pct)
        return highest_pct

    def _learned_curve(self) -> MeasuredFlow:
        """Above the highest drive that was used it errs toward more water, which is the safe side."""
        solution, highest_pct = self._chosen, self._highest_pct
        drives, _ = self._unknowns.curve(solution.point, True)

        def log_rise(point: Array) -> Array:
            above = np.maximum(np.append(highest_pct, drives), highest_pct)
            logs = np.log(self._unknowns.inflow_cm3_s(point, True, above))
            return np.asarray(logs[1:] - logs[0])

        doubt = np.maximum.accumulate(_deviations(self._search.spread(solution, log_rise)))
        flows = self._unknowns.inflow_cm3_s(solution.point, True, drives) / CM3_S_PER_LPH
        flows *= np.exp(np.minimum(_CAUTION * doubt, _MOST_CAUTION))
        # Nor does it rise less than in proportion, or much more than an equal-percentage valve's.
        known_lph = self._unknowns.inflow_cm3_s(solution.point, True, np.array(highest_pct)) / CM3_S_PER_LPH
        least = known_lph * (drives - drives[0]) / max(highest_pct - drives[0], 1.0)
        most = known_lph * np.exp(0.045 * (drives - highest_pct))
        flows = np.where(drives > highest_pct, np.maximum(np.minimum(flows, most), least), flows)
        points = {
            round(drive, 2): float(f"{flow:.5g}") for drive, flow in zip(drives.tolist(), flows, strict=True)
        }
        rising = {flow: drive for drive, flow in points.items()}  # rounding may have made two flows the same
        return MeasuredFlow((drive, flow) for flow, drive in rising.items())

    def _predicted_pct(self) -> Array:
        evidence = self._evidence
        return self._as_read(evidence, self._search.replay(self._chosen)[0])

    @staticmethod
    def _as_read(evidence: Evidence, levels_pct: Array) -> Array:
        """At the samples' times. A transmitter does not follow the water far below its zero."""
        floor_pct = min(float(evidence.level_pct.min()), 0.0)
        return np.maximum(np.interp(evidence.samples.time_s, evidence.timeline.time_s, levels_pct), floor_pct)

    def _noise(self) -> Noise:
        samples, kept = self._evidence.samples, self._evidence.kept
        errors_pct = (samples.output - self._predicted_pct())[kept]
        lag_s = self._unknowns.time_constant_s(self._chosen.point)
        return Noise(errors_pct, samples.output[kept], samples.period_s, lag_s)

    def plumbing(self) -> Plumbing:
        evidence, unknowns, whole, known = self._evidence, self._unknowns, self._whole, self._known
        (low_cm, high_cm), sizes = known.range_cm, self._search.disturbance.sizes
        seen_cm = (
            low_cm + (high_cm - low_cm) * np.array([evidence.level_pct.min(), evidence.level_pct.max()]) / 100
        )
        lowest_cm, highest_cm = np.clip(seen_cm, 0.01 * known.shape.height_cm, known.shape.height_cm).tolist()
        levels_cm = np.linspace(lowest_cm, highest_cm, 41)
        drives_pct = np.linspace(0, self._highest_pct, 101)
        terms = [u.DROP, u.EXPONENT, u.LAG, u.BACKLASH]
        scales = np.array([known.shape.height_cm, 1, 1, 1])
        names = ("outlet_drop_cm", "outlet_exponent", "lag_s", "backlash_pct")
        values = dict(zip(names, (whole.point[terms] * scales).tolist(), strict=True))
        noise, (least_pct, most_pct) = self._noise(), self._search.stiction_range_pct
        white_pct = sizes.noise_pct * math.sqrt(evidence.counts.max())
        return Plumbing(
            self._band(drives_pct, lambda point: unknowns.inflow_cm3_s(point, True, drives_pct)),
            self._band(levels_cm, lambda point: unknowns.outflow_cm3_s(point, levels_cm)),
            intervals(values, self._search.spread(whole, lambda point: point[terms] * scales))
            | {"stiction_pct": (least_pct, most_pct)},
            self._chosen.learned,
            self.wander_pct,
            sizes.wander_s,
            noise.waves_pct,
            int(np.count_nonzero(~evidence.kept)),
            noise.series_pct(white_pct),
        )

    def _band(self, along: Array, flow_cm3_s: Callable[[Array], Array]) -> Band:
        flows = flow_cm3_s(self._whole.point)
        half = 1.96 * _deviations(self._search.spread(self._whole, flow_cm3_s))
        return Band(
            along, *(each / CM3_S_PER_LPH for each in (flows, np.maximum(flows - half, 0), flows + half))
        )

    def estimate(self) -> Estimate:
        samples, unknowns, chosen, tank = self._evidence.samples, self._unknowns, self._chosen, self.model()
        mean_pct = max(float(samples.output.mean()), tank.level_pct(0.01 * tank.shape.height_cm))
        mean_cm, highest_pct = (
            np.array([tank.level_cm(mean_pct)]),
            np.array([self._highest_pct]),
        )
        caution = tank.max_flow_cm3_s / math.exp(chosen.point[u.LOG_FULL])
        extras = {
            "outlet_drop_cm": u.DROP,
            "outlet_exponent": u.EXPONENT,
            "lag_s": u.LAG,
            "backlash_pct": u.BACKLASH,
        }

        def named(point: Array) -> dict[str, float]:
            f = unknowns.figures(point)
            moved = replace(
                tank, outlet_coefficient=f.coefficient, max_flow_lph=caution * f.full_cm3_s / CM3_S_PER_LPH,
                outlet_drop_cm=f.drop_cm, outlet_exponent=f.exponent, lag_s=f.lag_s,
                backlash_pct=f.backlash_pct,
            )  # fmt: skip
            return {
                "outlet_coefficient": moved.outlet_coefficient,
                "max_flow_lph": moved.max_flow_lph,
                "dead_time_s": f.dead_time_s,
                **{name: getattr(moved, name) for name, index in extras.items() if index in chosen.free},
                "gain": moved.gain(mean_pct),
                "time_constant_s": moved.time_constant_s(mean_pct),
                "initial_output": f.first_pct,
            }

        def essentials(point: Array) -> Array:
            """The flows where they were seen, which may be known well while their parameters are not."""
            flows = (
                unknowns.outflow_cm3_s(point, mean_cm),
                unknowns.inflow_cm3_s(point, chosen.learned, highest_pct),
            )
            return np.append(flows, point[u.DEAD_TIME] + point[u.LAG])

        kept = self._evidence.kept
        values, sizes = named(chosen.point), essentials(chosen.point)
        sizes[2] = max(sizes[2], tank.time_constant_s(mean_pct) / 4, 4 * samples.period_s)
        judged = dict(zip(list(values)[:3], sizes.tolist(), strict=True))
        predicted, doubt = self._predicted_pct(), self._search.spread(chosen, essentials)
        if np.ptp(predicted) < CLEAR_OF_NOISE * noise_of(samples.output):  # only their balance is known
            doubt[:2, :2] += np.outer(sizes[:2], sizes[:2])
        vague, warnings = unresolved(list(judged), doubt, judged, _REMEDY)
        spread = self._search.spread(chosen, lambda point: np.array(list(named(point).values())))
        return Estimate(
            values | {"mean_level_pct": mean_pct}, intervals(values, spread), predicted,
            self._predict, warnings, tank=tank, unresolved=vague, plumbing=self.plumbing(),
            output=np.interp(samples.time_s, samples.time_s[kept], samples.output[kept]),
        )  # fmt: skip

    def _predict(self, other: Samples) -> Array:
        """Only the first level is fitted afresh."""
        evidence = Evidence.of(other, self._known, _BLOCKS)
        search, start = Search(evidence, self._unknowns, self._search.tick), self._chosen.point.copy()
        start[u.FIRST] = evidence.level_pct[0]
        opening = search.first_level(replace(self._chosen, point=start))
        return self._as_read(evidence, search.replay(opening)[0])


def _deviations(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))
