"""The [simulation] table with which a commissioned file simulates as the rig that was measured."""

import math

from calibration import TankModel
from station.identification.results import Plumbing
from station.rig import Rig

# What commissioning does not measure. Every other key would make the plant differ from the model.
_KEPT = {
    "seed",
    "adc_bits",
    "initial_level_pct",
    "watchdog_s",
    "spikes_per_hour",
    "dropouts_per_hour",
    "meter_noise_pct",
    "meter_damping_s",
    "meter_delay_s",
}
_MOST_NOISE_PCT, _MOST_WANDER_PCT, _WANDER_S = 10.0, 20.0, (1.0, 100_000.0)  # that the table takes


def measured_plant(rig: Rig, model: TankModel, plumbing: Plumbing) -> dict[str, object]:
    """The plant takes all else from the model. What the model lacks is not simulated, even as wander."""
    noise_pct = math.sqrt(max((model.noise_pct or 0.0) ** 2 - plumbing.waves_pct**2 / 2, 0.0))
    figures = {
        "noise_pct": min(noise_pct, _MOST_NOISE_PCT),
        "ripple_pct": min(plumbing.waves_pct, _MOST_NOISE_PCT),
    }
    if plumbing.strays and not plumbing.lacks:
        figures["supply_wander_pct"] = min(plumbing.wander_pct, _MOST_WANDER_PCT)
        figures["supply_wander_s"] = min(max(plumbing.wander_s, _WANDER_S[0]), _WANDER_S[1])
    kept = rig.simulation.model_dump(include=_KEPT, exclude_unset=True, exclude_none=True)
    return kept | {key: float(f"{value:.2g}") for key, value in figures.items()}
