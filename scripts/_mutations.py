"""One break of each safety rule: in a file, text that stands there once, and what takes its place."""

from typing import NamedTuple


class Mutation(NamedTuple):
    rule: str
    path: str
    old: str
    new: str

    def applied_to(self, source: str) -> str:
        if source.count(self.old) != 1:
            raise ValueError(f"{self.path} has changed. Correct the break of the rule that {self.rule}.")
        return source.replace(self.old, self.new)


def _in(path: str, *breaks: tuple[str, str, str]) -> list[Mutation]:
    return [Mutation(rule, path, old, new) for rule, old, new in breaks]


_REFUSALS = "causes = [*self._standing, self.trouble, _JUMPY if self._jumpy else None]"


def _reset_despite(cause: str) -> str:
    return _REFUSALS.replace("*self._standing", f"*(t for t in self._standing if t.cause != {cause!r})")


# fmt: off
MUTATIONS = [
    *_in(
        "station/engine/tick/safety/interlocks.py",
        ("a high level trips", "if level.pct >= settings.high_trip_pct and", "if False and"),
        ("one echo past the trip does not", " and self.believed_pct >= settings.high_trip_pct", ""),
        ("the float trips", "if inputs.float_high:", "if False:"),
        ("a stall trips", "if dt_s > self._period_s + settings.stall_s:", "if False:"),
        ("a lasting fault trips", "and self._faults.expired:", "and False:"),
        ("a jumpy reading trips", "if spike and self._echoes.expired:", "if False:"),
        ("a failing output is a fault", "problem := output_problem or ", "problem := "),
        ("a float that gives no number is a fault", "if inputs.float_high is None:", "if False:"),
        ("a bad current is a fault", "if inputs.level.quality is BAD:", "if False:"),
        ("a broken 0–5 V wire is a fault", "_BROKEN_WIRE if self._drop.broken else None", "None"),
        ("the output is held", "demand_pct = min(demand_pct, self._applied_pct)", "pass"),
        ("the prediction trips", "if predictor is not None and predictor.will_pass", "if 0 and predictor.w"),
        ("a trip shuts at once", "return demand_pct if self.trip is None else 0.0", "return demand_pct"),
        ("a trip latches", "standing = self._standing = []",
         "standing = self._standing = []; self.trip = None"),
        ("a second cause is logged", "if trip.cause not in self._told:", "if not self._told:"),
        ("no reset at a high level", _REFUSALS, _reset_despite("high-level")),
        ("no reset with the float lifted", _REFUSALS, _reset_despite("float-switch")),
        ("no reset with too much water coming", _REFUSALS, _reset_despite("predicted-high-level")),
        ("no reset while a fault keeps coming", "*self._standing, self.trouble,", "*self._standing,"),
        ("no reset while the reading jumps", "_JUMPY if self._jumpy else None", "None"),
        ("no reset on a broken 0–5 V wire", " or not self._drop.seems_mended", ""),
    ),
    *_in(
        "station/engine/tick/scan.py",
        ("an unreadable float is not taken for down", "None if unusable else", "False if unusable else"),
    ),
    *_in(
        "station/engine/tick/safety/fault_timer.py",
        ("a good reading does not clear the count", "max(self.borne_s - _RECOVERY * dt_s, 0.0)", "0.0"),
    ),
    *_in(
        "station/engine/tick/safety/spikes.py",
        ("a jump that stands is believed", " or now_s - self._since_s >= self._wait_s - 1e-9", ""),
        ("a jump that is carried on is believed", "believed = carried_on or ", "believed = "),
        ("an impossible fall is set aside", "believed and (possible or not self._wait_s)", "believed"),
        ("a dropout's tail is set aside", "now_s if returning else", "now_s if False else"),
    ),
    *_in(
        "station/engine/tick/safety/fall_rate.py",
        ("too fast a fall to empty is a break", " or (zero and plunging)", ""),
        ("noise alone does not mend a wire", "return self._was_still and turns", "return turns"),
    ),
    *_in(
        "station/engine/tick/safety/fades.py",
        ("a reading that fades as through a filter is a break", "return steady or mild", "return steady"),
        ("so is any that fades with no cut in the output", "return steady or mild", "return mild"),
    ),
    *_in(
        "station/engine/tick/safety/plausibility.py",
        ("a 0–5 V reading that sinks corrects nothing", "if low and self._hides_breaks and", "if False and"),
        ("empty against the model trips", " or now_s - self._missing_since_s >= _EMPTY_WAIT_S", ""),
        ("an unanswered push trips", "self._response.unanswered(dt_s, level.pct, pushing_pct)", "False"),
        ("a missing rise trips", "unanswered |= self._rise.missing(", "self._rise.missing("),
        ("frozen under a rising model trips early", "(adrift and gap_pct > 0) or ", ""),
        ("frozen under a falling model trips", "(adrift or still.noise_has", "(still.noise_has"),
        ("noise that stops trips", "adrift or still.noise_has_stopped()", "adrift"),
        ("a repeated reading corrects nothing", "not (repeated or sagging)", "not sagging"),
        ("nor does one that sags after a fault", "not (repeated or sagging)", "not repeated"),
        ("a new model keeps the estimate", "level_too=self._blind", "level_too=False"),
        ("a leak is not counted on while blind", "self._observer.reads_nothing()", "pass"),
    ),
    *_in(
        "station/engine/tick/safety/observer.py",
        ("a model may be far too hopeful", "= -35.0, 100.0", "= -35.0, 35.0"),
    ),
    *_in(
        "station/engine/tick/safety/predictor.py",
        ("the brim has a margin", "observer.capacity - doubt", "observer.capacity"),
        ("a margin for the valve", "max(self._doubt_of_valve(flows),", "max(0,"),
        ("a margin for an unsteady loss", " + self._doubt_of_loss(bias_pct)", ""),
        ("a margin for a late input", " + unseen + late", " + unseen"),
        ("a margin for a wrong model", "_DOUBT_PER_BIAS_PCT * max(", "0 * max("),
        ("a margin for running blind", "_DOUBT_WHILE_BLIND = 0.4", "_DOUBT_WHILE_BLIND = 0.0"),
        ("the pipe's water counts", "coming = [(flow, bin_s) for flow in flows]", "coming = []"),
        ("the valve's lag counts", "_TAIL_STEPS if lag_s else 0", "0"),
    ),
    *_in(
        "station/engine/tick/actuate.py",
        ("an unconfirmed output still counts", "max(output_pct, self.applied_pct)", "output_pct"),
        ("the run line stops", "pump_on=running and", "pump_on=True or"),
        ("a device that is down stays a fault", "if link.down or link.", "if link."),
    ),
    *_in(
        "station/engine/tick/loop.py",
        ("a stop does not wait for a tick", "if mode is Mode.OFF and self._ticked:", "if False:"),
        ("a failed controller trips", 'self.safety.latch(Trip("controller-failed", why))', "None"),
    ),
    *_in(
        "station/engine/orders/arbiter.py",
        ("a lease's end shuts the inflow", "del self._leases[newest]\n            loop.set_mode(Mode.OFF)",
         "del self._leases[newest]"),
        ("it puts the model back", "loop.set_model(lease.model)", "pass"),
        ("and the controller", "loop.set_controller(lease.controller, lease.controller_table)", "pass"),
        ("its later orders are refused", "raise type(ending)(str(ending))", "return"),
        ("a stop ends a lease", 'self.end(key, "the operator stopped it")', "pass"),
        ("a trip ends a lease", 'self.end(key, "the rig tripped")', "pass"),
        ("an earlier order does not undo a stop", "if sender.sent_s < self._stopped_s:", "if False:"),
        ("nobody else drives under a lease", "if lease.exclusive and key != sender.lease:", "if False:"),
    ),
    *_in(
        "station/engine/orders/requests.py",
        ("a stop goes first", "self.waiting.appendleft if urgent", "self.waiting.append if urgent"),
    ),
    *_in(
        "drivers/link.py",
        ("a refused write is not confirmed", "refused = error.problems", "refused = {}"),
        ("a lost device is not shut", "**dict.fromkeys(self._safe, self.down), ", ""),
        ("a reconnection shuts first", "self._shut(self._closing.wait)", "pass"),
        ("a device that fails to open is shut", "self._shut(time.sleep)  # an earlier", "pass  # an earlier"),
        ("closing shuts", "if self._safe and self.down is None:", "if False:"),
        ("closing tries a lost device", "if self.down is not None or not self.known_safe:", "if False:"),
    ),
    *_in(
        "drivers/backoff.py",
        ("a watchdog is not kept fed", "if self._watchdog_s is None or self._done:", "if True:"),
    ),
    *_in(
        "drivers/instruments.py",
        ("a failed current is bad", "< FAILED_HIGH_MA else BAD", "< 99 else BAD"),
        ("air-to-close shuts at 20 mA", "(1.0 - drive if self.air_to_close else drive)", "(drive)"),
    ),
    *_in(
        "drivers/systems.py",
        ("the clock goes on during sleep", '"CLOCK_BOOTTIME"', '"CLOCK_MONOTONIC"'),
    ),
    *_in(
        "drivers/readback.py",
        ("read-back: shut is read at once", "if address not in self.problems and (problem :=",
         "if False and (problem :="),
        ("read-back: outputs are read in a run", "self._check(output, now_s)", "pass"),
        ("read-back: overwriting is remembered", "elif now_s >= output.wrong_until_s - 1e-9:", "else:"),
        ("read-back: the last shut is read", "            if problem := self._problem(output):",
         "            if problem := None:"),
    ),
    *_in(
        "drivers/link.py",
        ("read-back: closing reads once more", "self._confirm_shut(dict, time.sleep)", "pass"),
        ("a gauge does not lose an output's device", "or not self._only_gauges:", "or True:"),
    ),
    *_in(
        "drivers/backoff.py",
        ("a restart is not met with silence", "if self.opens_on_restart and not answers:", "if False:"),
    ),
    *_in(
        "station/engine/orders/arbiter.py",
        ("another's stop bars an order", "if self._stopped_for(sender):", "if False:"),
        ("another's stop bars a lease", "self.admit_inflow if exclusive", "self.admit if exclusive"),
        ("another's stop outlasts one's own", "if len(self._stopped_by) < 2:",
         "if not self._stopped_by.clear():"),
    ),
]
# fmt: on
