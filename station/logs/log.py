"""A logged test, whatever file it came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True, eq=False)
class Log:
    """Finite samples in strictly rising time, perhaps uneven. Each input holds until the next sample."""

    time_s: NDArray[np.float64]
    input: NDArray[np.float64]
    output: NDArray[np.float64]
    source: str = "the log"
    """The file's name, for messages."""
    input_name: str = "input"
    output_name: str = "output"
    notes: tuple[str, ...] = ()
    """How the file was read: the columns, the unit of time, the range."""
    warnings: tuple[str, ...] = ()
    """What is doubtful in it, such as gaps and clipped readings."""
    closed_loop: bool = False
    """Whether the file itself says that a controller moved the input."""
    sent_ma: NDArray[np.float64] | None = None
    """In our own records, the current that each input became, whatever curve was in use then."""
    input_unit: str | None = None
    output_unit: str | None = None
    """As the file writes them. Empty if it does not, and None if there was no file."""
    is_distance: bool = False
    """Whether the output is the distance down to the water."""
    input_is_flow: bool = False
    """Whether an input in % is known to be a share of full flow, and not the opening or speed."""
    input_before: float | None = None
    """The input that held until the first time, where the file shows it."""
    input_moves: NDArray[np.float64] | None = None
    """If the input also moves between samples: a row with the time of each move, and one with its value."""
