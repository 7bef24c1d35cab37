"""A rig's inflow and outflow curves."""

from typing import TYPE_CHECKING

from calibration import TankModel
from station.console.parts.plot import DASHED, Plots
from station.console.parts.theme import Theme

if TYPE_CHECKING:
    from station.identification.results import Plumbing


class FlowCurves(Plots):
    def __init__(self, theme: Theme) -> None:
        bottoms = ("Opening or speed (%)", "Level (cm)")
        super().__init__(theme, "flow-curves", ("Inflow (L/h)", "Outflow (L/h)"), bottoms, columns=2)
        self.model: TankModel | None = None

    def show_model(self, model: TankModel | None, plumbing: "Plumbing | None" = None) -> None:
        """Beside the model that it replaces, or else within the bands that the data leave it."""
        if model is self.model and plumbing is None:
            return
        earlier, self.model = self.model, model
        self.clear()
        if model is None:
            return
        if plumbing is not None:
            for index, band in enumerate((plumbing.inflow, plumbing.outflow)):
                for name, edge in (("95 % band", band.low_lph), ("its upper edge", band.high_lph)):
                    curve = self.curve(
                        index, "quiet", name, DASHED, 1, listed=not index and edge is band.low_lph
                    )
                    self.draw(curve, band.along, edge)
        elif earlier is not None:
            self._add(earlier, "line", "The fit before")
        self._add(model, "level", "Model")

    def _add(self, model: TankModel, colour: str, name: str) -> None:
        from station.identification.results import model_curves

        drives_pct, inflows, levels_cm, outflows = model_curves(model)
        self.draw(self.curve(0, colour, name), drives_pct, inflows)
        self.draw(self.curve(1, colour, name, listed=False), levels_cm, outflows)
