"""The whole procedure for several tanks: find each first flow, sweep, tune, prove."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from calibration.network import NetworkModel
from station.client import Station
from station.commissioning.network.diagnosis import late_water, shut_ways, wrong_plumbing
from station.commissioning.network.first_flow import FirstFlow
from station.commissioning.network.proof import Proof
from station.commissioning.network.result import NetworkCommissioning
from station.commissioning.network.runner import NetworkRunner, Refusal
from station.commissioning.network.setpoints import Rest, Room, pace_s, proof_rests, rough_home
from station.commissioning.network.sweep import Sweep, idle
from station.commissioning.proof import ProofStep
from station.commissioning.runner import Outlook
from station.control import PidSettings
from station.control.settings import RigLqrSettings
from station.errors import Cancelled, InputError, RigFault, StationError
from station.identification.network.fit import POOR_FIT, listed
from station.identification.network.linear import linearise_network
from station.identification.network.replay import compile_now
from station.progress import Progress
from station.rig.network_keys import edit_network, network_changes
from station.rig.network_rig import NetworkRig
from station.setup.network_models import changes_keeping_plant
from station.tuning.network import NetworkTuning, tune_network

NETWORK_CONTROLLERS = ("lqr-pi", "pi")
NETWORK_CAUTION = (
    "Commissioning runs every pump and valve, at times fully, and takes the levels to about 80 % of their "
    "trip levels. It lasts about 10 times the rig's slowest time constant, plus a few minutes. "
    "Check that each level reading "
    "is calibrated and rises when you add water. Open the outlets, turn on the supply, and stay with the "
    "rig."
)
_USUAL_CAUSES = (
    "Look for an unsteady supply or a valve that sticks, and check each tank's shape and each level's "
    "calibration."
)
_ATTEMPTS, _GENTLER = 2, 0.6  # the second attempt has this share of the gains
_LONGEST_PACE_S = 4 * 3600.0
_KEPT_KEYS = {"seed", "adc_bits", "watchdog_s", "spikes_per_hour", "dropouts_per_hour"}  # of [simulation]
_MOST_NOISE_PCT = 10.0  # that [simulation] takes


def check_levels(rig: NetworkRig) -> None:
    if hidden := [name for name, tank in rig.file.tanks.items() if tank.level is None]:
        raise InputError(
            f"{rig.source}: commissioning needs a transmitter on every tank, and there is none on "
            f"{listed(hidden)}. A test could overfill it without any warning. Add a level to "
            f"[tanks.{hidden[0]}]. Or record some steps by hand while you watch the rig, and use "
            "`tank-station identify RECORD --rig RIG --save RIG` and then `tank-station tune`."
        )


def commission_network(
    station: Station,
    controller: str,
    progress: Progress,
    ramp_pct_s: float,
    trust_level: bool,
    watch: Callable[[Outlook], object] | None,
) -> NetworkCommissioning:
    # It is no daemon, because Python must not end while LLVM works.
    threading.Thread(target=compile_now, name="compiling").start()
    with station.lease("Commissioning") as held:
        runner = NetworkRunner(held, progress, watch)
        runner.shut()
        runner.set_model(None)  # the rig may have changed since it was measured
        procedure = _Procedure(runner, controller)
        try:
            FirstFlow(runner, ramp_pct_s, trust_level).run()
            Sweep(runner, procedure.room, procedure.refit).run()
            result = procedure.tune_and_prove()
        except Refusal:
            raise
        except RigFault as fault:
            raise RigFault(" ".join(filter(None, (_likely_cause(runner), str(fault))))) from None
        runner.shut()
        held.keep(model=result.passed, controller=result.passed)
    return result


def _likely_cause(runner: NetworkRunner) -> str | None:
    """What in the plumbing or wiring may have caused a trip. The inflow is shut by now."""
    with suppress(StationError):
        return wrong_plumbing(runner.base, runner.log(), runner.tell)
    return None


class _Procedure:
    def __init__(self, runner: NetworkRunner, controller: str) -> None:
        self._runner, self._controller = runner, controller
        self.room = Room(runner.trips_pct, runner.file.loop.output_min_pct, runner.most_pct)

    def refit(self) -> NetworkModel:
        """Fit all the data so far, check the model against the rig file, and give it to the station."""
        runner = self._runner
        runner.stage(0.0, 0.0, "Fitting")
        self._log = runner.log()
        fit = runner.fit(self._log)
        self._fit, model = fit, fit.model
        home = rough_home(model, self.room)
        self._shut_ways = shut_ways(model, home)
        if self._shut_ways or any(each.startswith(POOR_FIT) for each in fit.warnings):
            runner.shut()
            if cause := wrong_plumbing(runner.base, self._log, runner.tell):
                raise runner.fault(cause)
        if pace_s(model, home) > _LONGEST_PACE_S:
            too_slow = "The levels would take many hours to settle. Open the outlets further."
            raise runner.fault(" ".join(self._shut_ways) or too_slow)
        runner.set_model(model)
        return model

    def tune_and_prove(self) -> NetworkCommissioning:
        """After a failed proof, fit again with its data, lower the gains, and repeat it."""
        runner, setbacks = self._runner, list[str]()
        for attempt in range(_ATTEMPTS):
            model = self.refit()
            rests = self._rests(model)
            runner.pace_s = slowest_s = pace_s(model, rests[0])
            idle(runner, rests[0])
            runner.stage(0.6, 0.7, "Tuning")
            tuning = self._tune(model, rests[0])
            tuning = _gentler(tuning) if attempt else tuning
            self._hand_over(tuning)
            runner.stage(0.7, 1.0, "Proving again" if attempt else "Proving")
            proof = Proof(runner, self._fit, tuning.settings, slowest_s).run(rests)
            if all(step.passed for step in proof):
                break
            idle(runner, rests[0])
            problems = "; and ".join(
                f"{step.tank} from {step.case}: {step.problem}" for step in proof if step.problem
            )
            setbacks.append(f"Proof test {attempt + 1} failed with {problems}.")
        if attempt:
            setbacks.append("After the first proof, the model was fitted again and the gains were lowered.")
        return self._result(tuning, proof, (*self._findings(model, rests[0], slowest_s), *setbacks))

    def _rests(self, model: NetworkModel) -> list[Rest]:
        runner = self._runner
        if (rests := proof_rests(model, self.room)) is not None:
            return rests
        tanks, actuators = (listed(list(each)) for each in (runner.file.loops, runner.file.loops.values()))
        remedy = (
            "Control fewer levels, or change a split or a pipe's valve so that the levels can differ."
            if len(model.loops) > 1
            else "Turn the outlets until an output of about 50 % holds the tanks about half full."
        )
        raise runner.fault(
            f"{actuators} cannot hold {tanks} at setpoints that can be stepped by 2 %, within the outputs' "
            f"range and well under every trip. {' '.join(self._shut_ways) or remedy}"
        )

    def _setpoints_pct(self, home: Rest) -> dict[str, float]:
        runner = self._runner
        return {
            name: round(float(home.levels_pct[runner.tanks.index(name)]), 1) for name in runner.file.loops
        }

    def _tune(self, model: NetworkModel, home: Rest) -> NetworkTuning:
        runner, setpoints_pct = self._runner, self._setpoints_pct(home)
        try:
            linear = linearise_network(model, setpoints_pct)
            relative = linear.relative_gains
            if self._controller == "pi" and not (
                relative and all(relative[i][j] > 0 for i, j in linear.loops.items())
            ):
                raise runner.fault(" ".join(["A PI for each loop cannot work on this rig.", *linear.advice]))
            return tune_network(
                runner.rig, model, self._controller, setpoints_pct=setpoints_pct, progress=runner.tell
            )
        except InputError as error:
            if isinstance(error, Cancelled):
                raise
            raise runner.fault(str(error)) from None

    def _hand_over(self, tuning: NetworkTuning) -> None:
        if tuning.filter_s is not None:
            model = self._fit.model
            vessels = [
                replace(each, filter_s=tuning.filter_s) if each.name in tuning.tables else each
                for each in model.vessels
            ]
            self._fit = replace(self._fit, model=replace(model, vessels=tuple(vessels)))
            self._runner.set_model(self._fit.model)
        if tuning.table is not None:
            self._runner.station.set_controller(tuning.table)
        for name, table in tuning.tables.items():
            self._runner.loops[name].set_controller(table)

    def _findings(self, model: NetworkModel, home: Rest, slowest_s: float) -> Iterator[str]:
        runner = self._runner
        levels = listed(
            [f"{name} at {pct:.0f} %" for name, pct in zip(runner.tanks, home.levels_pct, strict=True)]
        )
        outputs = listed(
            [f"{name} at {pct:.0f} %" for name, pct in zip(runner.actuators, home.outputs_pct, strict=True)]
        )
        yield (
            f"The rig is steady with {levels}, and {outputs}. Its slowest time constant there is "
            f"{slowest_s:.0f} s."
        )
        with suppress(InputError):
            advice = linearise_network(model, self._setpoints_pct(home)).advice
            yield from advice if len(model.loops) > 1 else advice[1:]
        yield from self._shut_ways

    def _result(
        self, tuning: NetworkTuning, proof: tuple[ProofStep, ...], findings: tuple[str, ...]
    ) -> NetworkCommissioning:
        runner, model = self._runner, self._fit.model
        warnings = [*self._fit.warnings, *self._shut_ways, *tuning.warnings]
        if not all(step.passed for step in proof):
            runner.shut()
            cause = late_water(runner.base, self._log, runner.pace_s or 0.0, runner.tell) or _USUAL_CAUSES
            warnings.append(f"The rig does not follow its model closely enough. {cause}")
        changes, more = changes_keeping_plant(model, runner.rig), {}
        if not runner.station.simulated or runner.status.own_plant:
            changes = network_changes(model, runner.rig)
            more = {"simulation": _measured_plant(runner.rig, model)}
        rig = edit_network(runner.rig, {**changes, **tuning.changes, **more})
        record = Path(runner.station.record_path)
        return NetworkCommissioning(
            rig, record, self._log, self._fit, tuning, proof, tuple(warnings), findings, more
        )


def _gentler(tuning: NetworkTuning) -> NetworkTuning:
    """An LQR's gains go with √(q / r)."""
    settings = tuning.settings
    if isinstance(settings, RigLqrSettings):
        return replace(tuning, settings=settings.model_copy(update={"r": round(1 / _GENTLER**2, 2)}))
    lowered = {
        name: own.model_copy(
            update={gain: float(f"{_GENTLER * getattr(own, gain):.4g}") for gain in ("kp", "ki")}
        )
        for name, own in settings.items()
        if isinstance(own, PidSettings)
    }
    return replace(tuning, settings=lowered)


def _measured_plant(rig: NetworkRig, model: NetworkModel) -> dict[str, object]:
    """The [simulation] table with which a commissioned file simulates as its model, with its noise."""
    kept = rig.file.simulation.model_dump(include=_KEPT_KEYS, exclude_unset=True, exclude_none=True)
    noises = {each.name: {"noise_pct": min(each.noise_pct or 0.0, _MOST_NOISE_PCT)} for each in model.vessels}
    return kept | {"tanks": noises}
