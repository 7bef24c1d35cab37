"""Every cause of a trip or a limit: what happened, and what to do about it."""

from typing import NamedTuple


class Trip(NamedTuple):
    cause: str
    detail: str
    advice: str = ""
    """Where the cause's usual remedy does not fit."""
    tank: str = ""
    """On a rig of several tanks, the one that it is about."""

    def of(self, tank: str) -> "Trip":
        return self._replace(tank=tank) if tank else self

    @property
    def text(self) -> str:
        return (f"{self.tank}: " if self.tank else "") + _CAUSES[self.cause][0].format(self.detail)

    @property
    def blames_reading(self) -> bool:
        return self.cause in ("no-response", "frozen-reading")

    @property
    def remedy(self) -> str:
        return self.advice or _CAUSES[self.cause][1]

    @property
    def remedy_once_gone(self) -> str | None:
        """None for a cause that the station cannot see going."""
        return _ONCE_GONE.get(self.cause)


_CAUSES = {
    "high-level": (
        "The level reached {}.",
        "If water still runs in, close the supply by hand. Let the tank drain, check the outlet, then reset.",
    ),
    "predicted-high-level": (
        "This output would have taken the level past {}.",
        "Check that the outlet is open, then reset. Use a lower output or lower gains when the tank is "
        "nearly full.",
    ),
    "float-switch": (
        "The float switch is lifted{}.",
        "Let the tank drain. If the level reads low, check the transmitter. Then reset.",
    ),
    "bad-signal": ("{}.", "Check the instrument's wiring and supply, then reset."),
    "device-failed": (
        "{}",
        "If water runs, close the supply by hand. Check the device's cable and power, then reset.",
    ),
    "frozen-reading": (
        "The level reading has been exactly the same for {}, although it should have moved.",
        "Look at the real level, which may be higher. Check the transmitter and its input, then reset.",
    ),
    "no-response": (
        "{}.",
        "Look at the real level. If it differs, check the transmitter for a blocked tapping, a loose tube "
        "or a false echo. If it agrees, the valve or pump is stuck, or both the supply and the outlet are "
        "shut. Then reset.",
    ),
    "stall": (
        "The loop did not run for {}.",
        "Turn off the computer's sleep mode. Look at the rig, then reset.",
    ),
    "controller-failed": (
        "The controller failed: {}.",
        "Correct it or choose another controller, then reset.",
    ),
}
_ONCE_GONE = {
    "high-level": "The level is below the trip again. Check the outlet, then reset.",
    "float-switch": "The float is down again. If the level read low, check the transmitter. Then reset.",
    "bad-signal": "That has now passed, and the signal is good again. Look for a loose wire, then reset.",
    "device-failed": "The device works again. Look for a loose cable, then reset.",
}

JUMPY = Trip("bad-signal", "The level reading keeps jumping")
BROKEN_WIRE = Trip(
    "bad-signal",
    "The level signal fell to zero faster than the tank can drain",
    "Repair the transmitter's wire, then reset. If the tank is empty by then, pour in water until the "
    "reading rises.",
)
DROPPED = Trip(
    "bad-signal",
    "The level reading dropped faster than the tank can drain, and stays there",
    "Look at the real level. Check the transmitter for a loose tube or a false echo, then reset.",
)


class Reason(NamedTuple):
    """Why the output is held back."""

    text: str
    remedy: str

    def of(self, tank: str) -> "Reason":
        return self._replace(text=f"in {tank}, {self.text}")


NEAR_FULL = Reason(
    "more water would take the level too near the trip level",
    "Lower the output or the setpoint, or open the outlet.",
)
UNKNOWN = Reason(
    "water is still on its way, and the guard does not yet know how far it will raise the level",
    "Wait until that water has arrived. If none comes, check the water supply.",
)
TESTING = Reason(
    "the level has not risen as expected, so the guard shuts the inflow to test whether the reading falls",
    "Wait. If the reading falls, control continues. If it does not, the rig trips.",
)
UNSEEN = Reason(
    "the reading does not show the water that was let in",
    "Look at the real level. If a device has just come back, wait. If not, check the water supply and the "
    "transmitter. If the outlet is shut, open it.",
)


def would_run_dry(tank: str) -> Reason:
    return Reason(
        f"the pump would empty {tank} and run dry", "Lower its output, or let more water into that tank."
    )


def unanswered(level_pct: float, frozen_s: float) -> Trip:
    if frozen_s:
        return Trip("frozen-reading", f"{frozen_s:.0f} s")
    return Trip(
        "no-response", f"The level reading stays at {level_pct:.0f} %, whether the inflow is open or shut"
    )


def dry(hides_breaks: bool) -> Trip:
    wire = "wire and " if hides_breaks else ""
    return Trip(
        "no-response",
        "The tank reads empty although the inflow has been open",
        "Look into the tank. If it is dry, check the water supply, and the pump or the valve's air "
        "supply. Check that the outlet is not fully open. If it holds water, check the transmitter's "
        f"{wire}tapping. Then reset.",
    )
