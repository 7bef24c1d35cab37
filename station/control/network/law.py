"""One tick of the multivariable LQR-PI, on flat lists so that Numba can compile `step` as it stands."""

from calibration import network_table as model
from calibration.bounds import clamp
from station.control.network import layout as at
from station.control.network import observer, target

_AIMS_IN_LOAD_TIME = 8.0  # the target follows the loads, so it need not be found at every tick
_SETTLED_PCT = 1.0  # a target that moved further is found again at the next tick
_LIMITED_PCT = 0.01
_HOLD_TIMES = 3.0  # of `observing_s`: how long the old output takes to fade after a bumpless transfer
_LAST_POINT = len(at.SCHEDULE_PCT) - 1


def _deviations(p: list[float], s: list[float], into: int) -> None:
    """The state less its target: each volume, then each loop's lagging flow and its water under way."""
    place = into + int(p[model.TANKS])
    for i in range(int(p[model.TANKS])):
        s[into + i] = s[at.VOLUMES + i] - s[at.TARGET_VOLUMES + i]
    for k in range(int(p[at.LOOPS])):
        feed, output_pct = int(p[at.LOOP_FEED + k]), s[at.TARGET_OUTPUTS + k]
        if p[at.LAG_S + feed] > 0.0:
            s[place] = s[at.LAGGING + feed] - output_pct
            place += 1
        if p[at.DEAD_TIME_S + feed] > 0.0:
            s[place] = s[at.SENT + feed] - s[at.ARRIVED + feed] - output_pct * p[at.DEAD_TIME_S + feed]
            place += 1


def hold_back(p: list[float], s: list[float]) -> None:
    """Lower the demands that would carry a tank with no loop in auto over its ceiling.

    Its net inflow may be at most the room that is left, divided by `BRAKING_S`.
    """
    loops = int(p[at.LOOPS])
    for i in range(int(p[model.TANKS])):
        room = p[at.CEILING_CM3 + i] - s[at.VOLUMES + i]
        excess, asked = s[at.RATES + i] - room / p[at.BRAKING_S], 0.0
        if p[at.IN_AUTO + i] > 0.0 or excess < -p[at.MOST_LOAD]:
            continue
        for k in range(loops):
            feed = int(p[at.LOOP_FEED + k])
            gain = target.inflow_per_pct(p, s, at.NOW, i, feed)
            excess += gain * (s[at.DEMANDS + feed] - s[at.NOW + model.OUTPUTS + feed])
            asked += max(gain, 0.0) * s[at.DEMANDS + feed]
        if excess > 0.0 and asked > 0.0:
            for k in range(loops):
                feed = int(p[at.LOOP_FEED + k])
                if target.inflow_per_pct(p, s, at.NOW, i, feed) > 0.0:
                    s[at.DEMANDS + feed] *= max(1.0 - excess / asked, 0.0)


def step(p: list[float], s: list[float], dt_s: float) -> None:
    """From the state's `SETPOINTS`, `READINGS` and `APPLIED`, update the state and its `DEMANDS`.

        u = u* − Kx x − Ki z,    dz/dt = e

    x is the state less its target, predicted one dead time ahead. Whenever the target or the observer moves
    x, the integral z moves by M Δx, to where it costs least. So a new setpoint or load is not integrated on
    top of its feed-forward. What is stored is w = Ki (z − M x), which only the model's own moves change:

        u = u* − (Kx + Ki M) x − w,    dw = Ki e dt − Ki M dx

    These three gains are a loop's rows. While an output is limited w fades, so nothing winds up.
    """
    loops, width = int(p[at.LOOPS]), int(p[at.WIDTH])
    _deviations(p, s, at.MOVES)
    if dt_s > 1e-9:
        observer.predict(p, s, dt_s)
    _deviations(p, s, at.DEVIATIONS)
    for column in range(width):
        s[at.MOVES + column] = s[at.DEVIATIONS + column] - s[at.MOVES + column]
    if dt_s > 1e-9:
        observer.correct(p, s, dt_s)

    mean_pct, changed_pct, limited = 0.0, 0.0, s[at.HOLD] > 0.0
    for k in range(loops):
        setpoint_pct = s[at.SETPOINTS + int(p[at.LOOP_TANK + k])]
        mean_pct += setpoint_pct / loops
        changed_pct += abs(setpoint_pct - s[at.AIMED_FOR + k])
        s[at.AIMED_FOR + k] = setpoint_pct
        limited = (
            limited or abs(s[at.UNLIMITED + k] - s[at.APPLIED + int(p[at.LOOP_FEED + k])]) > _LIMITED_PCT
        )
    s[at.AIMED_S] += dt_s
    if changed_pct > 0.0 or s[at.AIMED_S] * _AIMS_IN_LOAD_TIME >= p[at.LOAD_S]:
        s[at.AIMED_S] = p[at.LOAD_S] if target.aim(p, s) > _SETTLED_PCT else 0.0
    _deviations(p, s, at.DEVIATIONS)

    # After a bumpless transfer the old outputs fade out. A new setpoint ends that.
    s[at.HOLD] = max(s[at.HOLD] - dt_s / (_HOLD_TIMES * p[at.OBSERVING_S]) - changed_pct, 0.0)
    point = min(max(int(mean_pct / at.BAND_PCT), 0), _LAST_POINT)
    for k in range(loops):
        row, feedback, integrated = at.GAINS + (point * loops + k) * 3 * width, 0.0, 0.0
        for column in range(width):
            deviation = s[at.DEVIATIONS + column]
            feedback -= p[row + column] * deviation
            integrated += p[row + width + column] * deviation * dt_s
            integrated -= p[row + 2 * width + column] * s[at.MOVES + column]
        if limited:
            s[at.INTEGRAL + k] *= p[at.OBSERVING_S] / (p[at.OBSERVING_S] + dt_s)
        else:
            s[at.INTEGRAL + k] -= integrated
        s[at.FEEDBACK + k] = feedback
        s[at.UNLIMITED + k] = s[at.TARGET_OUTPUTS + k] + feedback + s[at.INTEGRAL + k]
        demand_pct = clamp(s[at.UNLIMITED + k], p[at.LOW_PCT], p[at.HIGH_PCT])
        s[at.DEMANDS + int(p[at.LOOP_FEED + k])] = demand_pct + s[at.HOLD] * (s[at.HELD + k] - demand_pct)
    hold_back(p, s)
