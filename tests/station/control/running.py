"""A rig of several tanks in the real engine, ticked by hand, with the true levels of each tick."""

import numpy as np

from station.engine.engine import Engine, Start
from station.engine.laws import prepare_controller
from station.rig import edit_rig, load_rig


def one_law(preset, **keys):
    """Changes that put one LQR-PI in place of a preset's controllers."""
    own = {f"tanks.{tank}.controller": None for tank in load_rig(preset).file.loops}
    return {**own, "controller": {"type": "lqr-pi", **keys}}


class Running:
    def __init__(self, preset, changes, **start):
        self.rig = edit_rig(load_rig(preset), changes)
        self.engine = Engine(self.rig, Start(sim=True, **start))
        self.loop, self.bench = self.engine.loop, self.engine.bench
        self.engine.hardware.open()
        self.engine.tick()

    @property
    def levels_pct(self):
        tanks = self.rig.file.tanks
        return {name: 100 * cm / tanks[name].range_cm[1] for name, cm in self.bench.levels_cm.items()}

    @property
    def outputs_pct(self):
        return {name: each.control.output_pct for name, each in self.loop.by_actuator.items()}

    def set_controller(self, table, tank=None):
        prepare_controller(self.loop, table, self.loop.model, tank)()

    def run(self, seconds):
        """Each level and each output, by name. Nothing may trip."""
        rows = []
        for _ in range(round(seconds / self.rig.loop.period_s)):
            self.engine.tick()
            rows.append(self.levels_pct | self.outputs_pct)
        assert self.loop.trip is None, self.loop.trip.text
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
