"""PI gains from a linear-quadratic regulator."""

import math


def lqr_pi_gains(
    gain: float, time_constant_s: float, q: tuple[float, float], r: float = 1.0
) -> tuple[float, float]:
    """(kp, ki) for the plant K / (τs + 1), from the Riccati equation's closed-form solution.

    With x = (∫e, e), A = [[0, 1], [0, −1/τ]] and B = [0, −K/τ]ᵀ, u = kp e + ki ∫e minimises
    ∫ xᵀ diag(q) x + r u²:  ki = √(q₁/r),  kp = −1/K + √(1/K² + q₂/r + 2 τ ki / K).
    """
    ki = math.sqrt(q[0] / r)
    return math.sqrt(1 / gain**2 + q[1] / r + 2 * time_constant_s * ki / gain) - math.sqrt(1 / gain**2), ki
