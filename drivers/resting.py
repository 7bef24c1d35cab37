"""Inputs that go unanswered on a device that answers otherwise. Each try at one costs a tick a timeout."""

import math
from collections.abc import Iterator, Sequence

from drivers.base import Channel

_REST_S = 5.0


class RestingInputs:
    """However many analogue inputs are silent, a read waits for one at most, and retries one every 5 s."""

    def __init__(self) -> None:
        self.problems: dict[str, str] = {}
        """Why each input is left out of the present read."""
        self._silent: dict[str, str] = {}  # the one that was tried longest ago comes first
        self._missed_once: set[str] = set()
        self._retry_s = -math.inf
        self._waited = False

    def to_read(self, inputs: Sequence[Channel], now_s: float) -> Iterator[Channel]:
        """Say for each that this yields whether it `answered`."""
        self.problems, self._waited = dict(self._silent), False
        by_address = {channel.address: channel for channel in inputs}
        retried = list(self._silent)[: now_s >= self._retry_s]
        for address in [*(each for each in by_address if each not in self._silent), *retried]:
            if self._waited and by_address[address].span is not None:
                self.problems.setdefault(address, f"{address} was not read, as another input gave no answer.")
            else:
                self.problems.pop(address, None)
                yield by_address[address]

    def answered(self, channel: Channel) -> None:
        self._silent.pop(channel.address, None)
        self._missed_once.discard(channel.address)

    def unanswered(self, channel: Channel, why: str, now_s: float) -> None:
        """The rig trips without its float switch, so one lost reply must not cost that seconds."""
        self.problems[channel.address], self._waited = why, True
        if channel.span is not None or channel.address in self._missed_once:
            self._silent.pop(channel.address, None)
            self._silent[channel.address], self._retry_s = why, now_s + _REST_S
        self._missed_once.add(channel.address)
