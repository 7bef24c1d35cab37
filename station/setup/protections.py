"""Which of the station's protections a rig's wiring allows."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass

from calibration.signals import FAILED_HIGH_MA
from drivers.instruments import InflowElement, RunLine, by_name
from station.rig import Rig
from station.rig.network_rig import NetworkRig
from station.setup.network_protections import network_findings

WATCHDOG = "device watchdog"


@dataclass(frozen=True, slots=True)
class Protection:
    """`present` is None where only a test on the rig can tell. `text` says what follows, or how to get it."""

    name: str
    present: bool | None
    text: str


_GUARDIAN = Protection("guardian", True, "a second process shuts the inflow if the engine is killed or hangs")


def protections(rig: Rig) -> list[Protection]:
    """Judged from the rig file alone."""
    if isinstance(rig, NetworkRig):
        return list(_of_several_tanks(rig))
    modelled = rig.model() is not None
    return [
        _broken_wire(rig),
        _short_circuit(rig),
        _predicted_trip(rig, modelled),
        _frozen_reading(rig, modelled),
        _no_response(rig),
        _GUARDIAN,
        _watchdog(rig),
        _shut_without_signal(rig),
        _run_line(rig.run_line is not None),
        _float_switch(rig),
        _either(
            "flow meter",
            rig.flow_meter is not None,
            "the inflow is recorded, and can have a [flow_loop]; no trip uses it",
            "the record will not show what really flowed. No trip needs a [flow_meter]",
        ),
    ]


def _of_several_tanks(rig: NetworkRig) -> Iterator[Protection]:
    file, modelled = rig.file, not rig.unknowns()
    tanks = {name: rig.view(name) for name, tank in file.tanks.items() if tank.level}
    feeds = {name: rig.view(actuator=name) for name, each in file.actuators.items() if each.targets}
    yield from (Protection(*finding) for finding in network_findings(rig))
    yield from _for_each(tanks, _broken_wire)
    yield from _for_each(tanks, _short_circuit)
    yield from _for_each(tanks, lambda view: _predicted_trip(view, modelled))
    yield from (_frozen_reading(rig, modelled), _no_response(rig), _GUARDIAN, _watchdog(rig))
    yield from _for_each(feeds, _shut_without_signal)
    supplies = {name: view for name, view in feeds.items() if file.actuators[name].out_of is None}
    yield from _for_each(supplies, lambda view: _run_line(bool(view.run_line or file.run_line)))
    yield from _for_each(tanks, _float_switch)


def _for_each(views: Mapping[str, Rig], assess: Callable[[Rig], Protection]) -> Iterator[Protection]:
    """Tanks or actuators with the same finding share a line."""
    names: dict[Protection, list[str]] = {}
    for name, view in views.items():
        names.setdefault(assess(view), []).append(name)
    for found, own in names.items():
        yield Protection(found.name, found.present, f"for {', '.join(own)}: {found.text}")


def _predicted_trip(rig: Rig, modelled: bool) -> Protection:
    action = "holds the inflow back" if rig.safety.near_full == "limit" else "trips"
    return _either(
        "predicted high-level trip",
        modelled,
        f"the guard {action} when the water on its way would pass {rig.safety.high_trip_pct:g} %",
        f"the guard {action} near {rig.safety.high_trip_pct:g} %, but with no model it must first learn "
        "the rig from the level. `tank-station commission` measures the model",
    )


def _no_response(rig: Rig) -> Protection:
    return _either(
        "no response",
        rig.safety.no_response_s > 0,
        "cuts the inflow when the level does not rise, and trips if it then does not fall",
        "switched off by safety.no_response_s = 0",
    )


def _shut_without_signal(rig: Rig) -> Protection:
    return _either(
        "shut without signal",
        rig.inflow.action != "air-to-close",
        "a broken output wire or an unpowered device stops the inflow",
        "an air-to-close valve opens fully when its signal or air is lost. Feed the pump through a "
        "[run_line] relay that drops out without power",
    )


def _run_line(present: bool) -> Protection:
    return _either(
        "run line",
        present,
        "a trip also stops the pump",
        "nothing stops the water if the inflow's output fails or sticks. Put a [run_line] on the pump",
    )


def _float_switch(rig: Rig) -> Protection:
    return _either(
        "float switch",
        rig.float_switch is not None,
        "trips on high level without the transmitter",
        "only the transmitter watches the level. Add a [float_switch] near the brim",
    )


def _either(name: str, present: bool, if_present: str, if_lacking: str) -> Protection:
    return Protection(name, present, if_present if present else if_lacking)


def _broken_wire(rig: Rig) -> Protection:
    if not rig.level.converter.build().is_current:
        return Protection(
            "broken wire",
            None,
            "the level is not a 4 to 20 mA signal. A broken wire trips only if the device marks the "
            "reading as bad, or gives a value far outside the range. Take the sensor's wire off, and "
            "check again",
        )
    trips = "an open level loop reads under 3.6 mA and trips"
    if note := rig.devices[rig.level.device].broken_wire_note:
        trips += f". {note}"
    return _either(
        "broken wire",
        rig.level.converter.build().shows_broken_wire,
        trips,
        "with this converter a broken wire reads like a valid level, and is caught only by a sudden drop or "
        'by no response. On a voltage input, use a shunt, as in "1-5V". A current input may read below its '
        "4 mA value: take a wire off, and see whether the signal is then bad",
    )


def _short_circuit(rig: Rig) -> Protection:
    level, device = rig.level, rig.devices[rig.level.device]
    name, needed = "short circuit", level.converter.build().raw(FAILED_HIGH_MA)
    if not level.converter.build().is_current:
        return Protection(
            name, None, "as for a broken wire. A short that reads as a full tank trips on high level"
        )
    limits = device.input_limits(level.io_channel(), needed)
    if limits is None:
        return Protection(
            name,
            None,
            f"trips only if the input can read {needed:g}, its value for 21 mA. See the device's manual",
        )
    return _either(
        name,
        limits[0] <= needed <= limits[1],
        "21 mA or more trips as a bad signal",
        f"the input cannot read {needed:g}, which is 21 mA, so a short reads as the end of the range. "
        "Widen the range or use a smaller shunt",
    )


def _frozen_reading(rig: Rig, modelled: bool) -> Protection:
    lacking = (
        "without a model, a quiet signal is tested only once the guard has learned the rig"
        if rig.safety.frozen_s
        else "switched off by safety.frozen_s = 0"
    )
    present = rig.safety.frozen_s > 0 and modelled
    return _either(
        "frozen reading", present, "trips when the reading does not change although it should", lacking
    )


def outputs_of(rig: Rig) -> list[InflowElement | RunLine]:
    """The actuators, and then the run lines."""
    wired = by_name(rig.instruments())
    return [*wired.actuators.values(), *wired.run_lines.values(), *filter(None, [wired.run_line])]


def watchdogs_s(rig: Rig) -> dict[str, float]:
    """The timeouts that the rig file gives the devices that can stop the water, the actuators' first."""
    stoppers = [each.device for each in outputs_of(rig)]
    return {name: seconds for name in stoppers if (seconds := rig.devices[name].armed_watchdog_s())}


def left_running(rig: Rig, stopping: Container[str]) -> list[str]:
    """Of several actuators, those that fill a tank and go on when only these devices go safe."""
    if not isinstance(rig, NetworkRig):
        return []
    found = []
    for name, each in rig.file.actuators.items():
        stoppers = [each, each.run_line, rig.file.run_line if each.out_of is None else None]
        if each.targets and not any(wired and wired.device in stopping for wired in stoppers):
            found.append(name)
    return found


def _watchdog(rig: Rig) -> Protection:
    if (armed := watchdogs_s(rig)) and (running := left_running(rig, armed)):
        text = f"no watchdog stops {' or '.join(running)} if the PC dies or the cable is cut. Arm one there"
        return Protection(WATCHDOG, False, text)
    if armed:
        name = min(armed, key=armed.__getitem__)
        return Protection(
            WATCHDOG,
            None,
            f"not proven. By the rig file, [devices.{name}] should go safe after {armed[name]:g} s of "
            "silence. `check --prove-watchdog` tries it",
        )
    return Protection(
        WATCHDOG,
        False,
        "if the PC dies or the cable is cut, the output stays where it was. Arm the device's watchdog if "
        "it has one; if it has none, fit an overflow pipe, or wire a float switch into the pump's supply",
    )
