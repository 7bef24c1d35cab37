"""The limits between a controller's demand and the output."""

from calibration.bounds import clamp


def limit_output(
    demand_pct: float, applied_pct: float, dt_s: float, low_pct: float, high_pct: float, rate_pct_s: float
) -> float:
    """The output nearest the demand that the range and the rate allow. The rate may be infinite.

    An output that starts outside the range comes into it at the allowed rate.
    """
    output_pct = clamp(demand_pct, low_pct, high_pct)
    reach_pct = rate_pct_s * dt_s
    if abs(output_pct - applied_pct) > reach_pct:
        return applied_pct + reach_pct if output_pct > applied_pct else applied_pct - reach_pct
    return output_pct
