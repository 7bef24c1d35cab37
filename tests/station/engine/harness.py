"""The real loop on the simulated bench, ticked by hand in simulated time."""

from station.engine.engine import Engine, Start
from station.experiments.vetting import vet
from station.records import Event, ExperimentSpan, Sample
from station.rig import edit_rig, load_rig

IDEAL = {"simulation.noise_pct": 0, "simulation.adc_bits": 0}
SPLIT = {"devices.out": {"driver": "simulated"}, "inflow.device": "out"}


def unidentified(preset="spherical"):
    """Changes that hide the outlet, flow and dead time from the station."""
    model = load_rig(preset).model()
    return {
        "tank.outlet_coefficient": None,
        "tank.outlet_diameter_cm": None,
        "tank.dead_time_s": None,
        "inflow.max_flow_lph": None,
        "simulation.outlet_coefficient": model.outlet_coefficient,
        "simulation.max_flow_lph": model.max_flow_lph,
        "simulation.dead_time_s": model.dead_time_s,
    }


class Rehearsal:
    def __init__(self, preset="spherical", changes=None, level=None, **start):
        changes = dict(changes or {})
        if level is not None:
            changes["simulation.initial_level_pct"] = level
        self.rig = edit_rig(load_rig(preset), changes)
        self.engine = Engine(self.rig, Start(sim=True, **start))
        self.loop, self.bench = self.engine.loop, self.engine.bench
        self.plant = self.bench.plant
        self.peak_pct = 0.0
        self.engine.hardware.open()
        self.tick()

    def tick(self):
        self.engine.tick()
        self.peak_pct = max(self.peak_pct, self.true_pct)

    def run(self, seconds, until=lambda: False):
        """Returns the time that passed."""
        began = self.loop.now_s
        while self.loop.now_s < began + seconds - 1e-6 and not until():
            self.tick()
        return self.loop.now_s - began

    def run_to_trip(self, seconds):
        return self.run(seconds, until=lambda: self.loop.trip)

    def experiment(self, plan):
        loop = self.loop
        vet(plan, self.rig, loop.model, loop.controller is not None, loop.sample.level_pct)
        loop.start_experiment(plan)
        self.run(1e6, until=lambda: loop.mode != "experiment")
        return loop.experiment

    def _entries(self, kind):
        return [entry for entry in self.engine._early if isinstance(entry, kind)]

    @property
    def samples(self):
        return self._entries(Sample)

    @property
    def events(self):
        return self._entries(Event)

    @property
    def spans(self):
        return self._entries(ExperimentSpan)

    @property
    def true_pct(self):
        return self.plant.model.level_pct(self.plant.level_cm)

    @property
    def cause(self):
        return self.loop.trip and self.loop.trip.cause

    @property
    def output_volts(self):
        """As the device has it."""
        return self.bench.read(self.rig.inflow.device, self.rig.inflow.channel)
