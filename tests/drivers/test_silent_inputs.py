import threading

from drivers.base import Channel, Device, Reading
from drivers.clock import ManualClock
from drivers.resting import RestingInputs
from drivers.side_link import SideLink
from tests.support import wait_until

INPUTS = [Channel(f"ai{i}", span=(1, 5)) for i in range(6)]


def test_a_read_waits_for_one_silent_input_at_most_and_each_is_taken_back():
    resting, silent = RestingInputs(), {"ai1", "ai2", "ai4"}

    def read(now_s):
        asked = []
        for channel in resting.to_read(INPUTS, now_s):
            asked.append(channel.address)
            if channel.address in silent:
                resting.unanswered(channel, "silent", now_s)
            else:
                resting.answered(channel)
        assert {*asked, *resting.problems} == {channel.address for channel in INPUTS}
        return asked

    reads = [read(tick / 10) for tick in range(300)]
    waits = [len(silent & set(asked)) for asked in reads]
    assert max(waits) == 1 and sum(waits) == 3 + 5
    assert all({"ai0", "ai3", "ai5"} <= set(asked) for asked in reads[3:])
    silent.clear()
    assert len([read(35 + tick / 10) for tick in range(3)][-1]) == 6 and not resting.problems


class Slow(Device):
    def __init__(self):
        super().__init__(INPUTS[:1])
        self.may_answer, self.count = threading.Semaphore(1), 0

    def read(self):
        self.may_answer.acquire()
        self.count += 1
        return {"ai0": Reading(self.count, 0.0)}

    def open(self, *, passive=False): ...

    def write(self, values): ...

    def close(self): ...


def test_no_tick_waits_for_a_device_that_only_has_gauges_and_an_old_reading_is_dropped():
    device, clock = Slow(), ManualClock()
    link = SideLink("aux", device, clock)
    link.open()
    assert [link.read()["ai0"].value for _ in range(3)] == [1] * 3
    clock.now_s = 2.1
    assert link.read() == {}
    device.may_answer.release()
    wait_until(link.read)
    assert link.read()["ai0"].value == 2
    device.may_answer.release()
    link.close(30)
