"""The alarm list, and the limits that feed it."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from drivers.instruments import FLOW, gauge_title
from station.engine.tick.safety.trips import Trip
from station.ipc.status import Alarm
from station.rig import Rig

_MENDED_S = 5.0


def _wording(text: str) -> str:
    return re.sub(r"\d", "", text)


class AlarmList:
    def __init__(self, log: Callable[[str, str], None]) -> None:
        self.listed: dict[str, Alarm] = {}
        self.clock_time: Callable[[], str | None] = lambda: None
        """The time of day, where there is a clock to tell it."""
        self._log = log
        self._logged: dict[str, set[str]] = {}  # each alarm's wordings since it was raised, less figures

    def is_active(self, name: str) -> bool:
        return name in self.listed and self.listed[name].active

    def raise_(self, now_s: float, name: str, text: str, remedy: str) -> None:
        if not self.is_active(name):
            self.listed[name] = Alarm(name, text, remedy, now_s, raised_at=self.clock_time())
            self._logged[name] = {_wording(text)}
            self._log("trip" if name == "trip" else "alarm", text)

    def reword(self, now_s: float, name: str, text: str, remedy: str) -> None:
        """Raise an alarm, or keep the words of an active one true. Each wording is logged once."""
        self.raise_(now_s, name, text, remedy)
        if self.listed[name].text != text:
            if _wording(text) not in self._logged[name]:
                self._logged[name].add(_wording(text))
                self._log("alarm", text)
            self.listed[name] = replace(self.listed[name], text=text, remedy=remedy)

    def advise(self, name: str, remedy: str) -> None:
        """Keep the remedy of an active alarm true."""
        if self.is_active(name) and self.listed[name].remedy != remedy:
            self.listed[name] = replace(self.listed[name], remedy=remedy)

    def clear(self, now_s: float, name: str) -> None:
        if self.is_active(name):
            self._log("alarm", f"Cleared: {self.listed[name].text}")
            self._keep(
                replace(self.listed[name], active=False, cleared_s=now_s, cleared_at=self.clock_time())
            )

    def follow(self, now_s: float, name: str, text: str | None, remedy: str) -> None:
        """Have an alarm active for as long as there is a text for it."""
        if text:
            self.raise_(now_s, name, text, remedy)
        elif self.listed:
            self.clear(now_s, name)

    def acknowledge(self, name: str) -> None:
        self._keep(replace(self.listed[name], acknowledged=True))

    def _keep(self, alarm: Alarm) -> None:
        if alarm.acknowledged and not alarm.active:
            del self.listed[alarm.name]
        else:
            self.listed[alarm.name] = alarm


def raise_health_alarms(
    alarms: AlarmList, now_s: float, trouble: Trip | None, not_shut: str | None, *, tripped: bool
) -> None:
    remedy = (
        "The rig has tripped."
        if tripped
        else "The output stays at its last value. The rig trips if the fault continues."
    )
    alarms.follow(now_s, "signal", trouble.text if trouble else None, remedy)
    if trouble:
        alarms.advise("signal", remedy)
    alarms.follow(
        now_s,
        "not-shut",
        not_shut and f'"Shut" is not confirmed, and water may be running. {not_shut}',
        "Close the supply by hand. The station keeps trying.",
    )


class GaugeAlarms:
    """One for each gauge that fails, which stays until it has worked for a while; and the flow loop's."""

    def __init__(self, alarms: AlarmList) -> None:
        self._alarms = alarms
        self._failed_s: dict[str, float] = {}

    def update(self, now_s: float, problems: Mapping[str, str], fallback: str | None) -> None:
        self._failed_s |= dict.fromkeys(problems, now_s)
        for name, failed_s in list(self._failed_s.items()):
            alarm = "flow-meter" if name == FLOW else f"signal-{name}"
            if name in problems:
                text = f"The {gauge_title(name)} cannot be read. {problems[name]}"
                remedy = "Check its wiring and supply. Control continues, but the record has a gap."
                self._alarms.raise_(now_s, alarm, text, remedy)
            elif now_s - failed_s >= _MENDED_S:
                self._alarms.clear(now_s, alarm)
                del self._failed_s[name]
        self._alarms.follow(
            now_s,
            "flow-loop",
            fallback and f"The flow loop is suspended: {fallback}.",
            "Check the meter, the valve or pump, and the supply. Until then, the level controller sets the "
            "output directly.",
        )


class _Limit:
    """An alarm that comes after a delay, and goes once the value is back by the hysteresis."""

    def __init__(
        self, name: str, limit: float, hysteresis: float, delay_s: float, text: str, remedy: str
    ) -> None:
        self._name, self._text, self._remedy = name, text, remedy
        self._limit, self._hysteresis, self._delay_s = limit, hysteresis, delay_s
        self._since_s = math.inf

    def update(self, alarms: AlarmList, now_s: float, value: float) -> None:
        if value > self._limit:
            self._since_s = min(self._since_s, now_s)
            if now_s - self._since_s >= self._delay_s - 1e-9:
                alarms.raise_(now_s, self._name, self._text, self._remedy)
        else:
            self._since_s = math.inf
            if alarms.listed and value <= self._limit - self._hysteresis:
                alarms.clear(now_s, self._name)


class LimitAlarms:
    """High, low, deviation and flow-while-shut alarms. A value that is NaN neither raises nor clears one."""

    def __init__(self, rig: Rig, alarms: AlarmList, tank: str = "") -> None:
        """On a rig of several tanks, the alarms' names and texts say which `tank`."""
        self._alarms = alarms
        ending, level = (f"-{tank}", f"The level of {tank}") if tank else ("", "The level")
        band, delay_s = rig.safety.alarm_hysteresis_pct, rig.safety.alarm_delay_s
        high, low, apart = rig.safety.high_alarm(), rig.safety.low_alarm_pct, rig.safety.deviation_alarm_pct
        self._high = _Limit(
            f"high{ending}", high, band, delay_s, f"{level} is above {high:g} %.", "Lower the inflow."
        )
        self._low = self._deviation = self._passing = None
        if low is not None:
            remedy = "Check the water supply and the outlet."
            self._low = _Limit(f"low{ending}", -low, band, delay_s, f"{level} is below {low:g} %.", remedy)
        if apart is not None:
            text = f"{level} is more than {apart:g} % from the setpoint."
            remedy = "Wait for the step to settle, or check the valve or pump, and the tuning."
            self._deviation = _Limit(f"deviation{ending}", apart, min(band, apart / 2), delay_s, text, remedy)
        if rig.flow_meter is not None:
            some_lph = rig.flow_meter.range_lph[1] / 10
            text, remedy = (
                "Water flows although the inflow is shut.",
                "Close the supply by hand. Check the valve or pump.",
            )
            wait_s = 10 + (rig.tank.dead_time_s or 0.0)
            self._passing = _Limit("valve-passing", some_lph, some_lph / 2, wait_s, text, remedy)

    def update(self, now_s: float, level_pct: float, error_pct: float, flow_while_shut_lph: float) -> None:
        self._high.update(self._alarms, now_s, level_pct)
        if self._low is not None:
            self._low.update(self._alarms, now_s, -level_pct)
        if self._deviation is not None:
            self._deviation.update(self._alarms, now_s, abs(error_pct))
        if self._passing is not None:
            self._passing.update(self._alarms, now_s, flow_while_shut_lph)
