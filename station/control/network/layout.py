"""Where the law keeps each figure in its two flat lists.

The parameters start with the model's `network_table`, whose units are used throughout. A place that has a
figure for each tank, feed or loop is the first of `MOST`. "Loop" means one that is in auto.
"""

from calibration.network import MOST_ACTUATORS, MOST_TANKS
from calibration.network_table import STATE_SIZE, TABLE_SIZE

MOST = max(MOST_TANKS, MOST_ACTUATORS)
SCHEDULE_PCT = (10.0, 30.0, 50.0, 70.0, 90.0)
"""The mean setpoints that have gains of their own. Each serves for `BAND_PCT` around it."""
BAND_PCT = 20.0
SLOTS = 16
"""The number of slots in one dead time."""


def _places(first: int, count: int) -> range:
    return range(first, first + count * MOST, MOST)


# The parameters.
LOOPS, WIDTH, OBSERVING_S, LOAD_S, HORIZON_S, BRAKING_S = range(TABLE_SIZE, TABLE_SIZE + 6)
LOW_PCT, HIGH_PCT, MOST_LOAD = range(BRAKING_S + 1, BRAKING_S + 4)
LOOP_TANK, LOOP_FEED, DEAD_TIME_S, LAG_S, STROKE_S, IN_AUTO = _places(MOST_LOAD + 1, 6)
ZERO_CM, CM_PER_PCT, LOWEST_CM, HIGHEST_CM, FILTER_S, FLOOR_PCT, CEILING_PCT = _places(IN_AUTO + MOST, 7)
CEILING_CM3 = CEILING_PCT + MOST
GAINS = CEILING_CM3 + MOST
"""For each point of the schedule and each loop, three rows of `WIDTH`: see `law.step`."""

# The state. The caller writes the first three, by tank and by feed, and reads the demands, by feed.
SETPOINTS, READINGS, APPLIED, DEMANDS = _places(0, 4)
MOTOR, SENT, ARRIVED, LAGGING, SEEN_CM, VOLUMES, RATES = _places(DEMANDS + MOST, 7)
AIMED_FOR, TARGET_PCT, TARGET_VOLUMES, TARGET_OUTPUTS = _places(RATES + MOST, 4)
FEEDBACK, INTEGRAL, UNLIMITED, HELD, CLOCK = _places(TARGET_OUTPUTS + MOST, 5)
HOLD, AIMED_S, DEVIATIONS = range(CLOCK + MOST, CLOCK + MOST + 3)
MOVES = DEVIATIONS + 3 * MOST
NOW = MOVES + 3 * MOST
"""The estimate, as a state of the `network_table`."""
POINT = NOW + STATE_SIZE
"""A second such state, at which the model is linearised to find the target."""
ROW = MOST + 1
ROWS = POINT + STATE_SIZE
EQUATIONS = ROWS + 2 * MOST * ROW
BOUND = EQUATIONS + MOST * ROW
RING = SLOTS + 2
RINGS = BOUND + 2 * MOST
SIZE = RINGS + MOST * RING
