"""What a rig of several tanks leaves unprotected, beyond what one tank can."""

from collections.abc import Iterator

from station.rig.network_rig import NetworkRig

Finding = tuple[str, bool, str]
"""A protection's name, whether the rig has it, and what follows."""


def network_findings(rig: NetworkRig) -> Iterator[Finding]:
    yield from _transmitters(rig)
    yield from _dry_running(rig)
    yield from _drain_valves(rig)


def _transmitters(rig: NetworkRig) -> Iterator[Finding]:
    unmeasured = {name: tank for name, tank in rig.file.tanks.items() if tank.level is None}
    if not unmeasured:
        yield "every level measured", True, "each tank has its own high-level trip"
    for name, tank in unmeasured.items():
        if rig.unknowns():
            only = "only its float switch guards it" if tank.float_switch else "nothing guards it"
            text = f"{name} has no transmitter and the rig has no model, so {only}"
        else:
            text = (
                f"{name} has no transmitter, so the guard has only the model's estimate of its level. It "
                "does not see an outlet of that tank that is shut or turned"
            )
        remedy = "" if tank.float_switch else ". Fit a float switch or an overflow pipe"
        yield "every level measured", False, text + remedy


def _dry_running(rig: NetworkRig) -> Iterator[Finding]:
    for name, each in rig.file.actuators.items():
        if each.out_of is None or each.by_gravity:
            continue
        if rig.file.tanks[each.out_of].level is None:
            yield "dry running", False, f"{each.out_of} has no transmitter, so {name} may run dry"
        elif not each.dry_pct:
            yield "dry running", False, f"switched off for {name} by its dry_pct = 0"
        else:
            yield "dry running", True, f"{name} stops when {each.out_of} falls to {each.dry_pct:g} %"


def _drain_valves(rig: NetworkRig) -> Iterator[Finding]:
    for name, each in rig.file.actuators.items():
        if each.is_drain_valve and each.safe_drive_pct:
            text = (
                f"after a stop or a trip, {name} goes to {each.safe_drive_pct:g} % and drains {each.out_of}"
            )
            yield "safe outlet", True, text
        elif each.is_drain_valve:
            text = f"after a stop or a trip {name} shuts, so water that still arrives stays in {each.out_of}"
            yield "safe outlet", False, text
