"""From the output to the drive: the element's curve undone, and its backlash taken up."""

from calibration import FlowCurve, flow_path


class Positioner:
    def __init__(self, curve: FlowCurve, backlash_pct: float, output_pct: float) -> None:
        self.curve, self.backlash_pct = curve, backlash_pct
        self._state = flow_path.at_rest(100 * curve.drive(output_pct / 100), output_pct, 0.0, 1.0)

    def drive(self, output_pct: float) -> float:
        """The opening or speed to ask for, from 0 to 1. No output is always no drive."""
        wanted = self.curve.drive(output_pct / 100)
        return (
            flow_path.lead(self._state, 100 * wanted, self.backlash_pct) / 100
            if self.backlash_pct
            else wanted
        )
