"""What a rig file's [simulation] table holds."""

from pydantic import BaseModel, ConfigDict, Field

__all__ = ["SimulationSettings"]


class SimulationSettings(BaseModel):
    """How the simulated plant behaves. A real rig ignores all of it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    seed: int = Field(0, description="the seed of the noise")
    noise_pct: float = Field(
        0.05, ge=0, le=10, description="the level noise's standard deviation, in % of span"
    )
    adc_bits: int = Field(12, ge=0, le=24, description="the converters' bits over their span; 0 for no steps")
    valve_lag_s: float = Field(0.0, ge=0, le=600, description="the valve's or pump's time constant, in s")
    stiction_pct: float = Field(0.0, ge=0, le=50, description="the push that frees the stem, in % of travel")
    initial_level_pct: float = Field(0.0, ge=0, le=100, description="the steady level at the start, in %")
    watchdog_s: float | None = Field(
        None, gt=0, description="the silence after which the simulated device goes safe, in s"
    )
    # The true plant, where it is to differ from what the rest of the file tells the station.
    outlet_coefficient: float | None = Field(None, gt=0, description="the true outlet, in cm³/s per √cm")
    max_flow_lph: float | None = Field(None, gt=0, description="the true full flow, in L/h")
    dead_time_s: float | None = Field(None, ge=0, le=3600, description="the true dead time, in s")
