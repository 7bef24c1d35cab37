import threading

import pytest

from station.engine.orders.arbiter import Sender
from station.engine.orders.requests import Requests
from station.errors import InputError, LeaseEnded, RigFault
from station.ipc.status import Mode
from tests.station.engine.harness import Rehearsal
from tests.support import wait_until

HOLDER, PERSON = Sender("key"), Sender()


@pytest.fixture
def rig():
    """In the middle of a procedure that has set the model aside, changed the controller and runs water."""
    rig = Rehearsal()
    rig.before = (rig.loop.model, rig.loop.controller, rig.loop.controller_table)
    rig.arbiter = rig.engine.arbiter
    rig.arbiter.begin("key", "Commissioning", PERSON)
    rig.loop.set_model(None)
    rig.loop.set_output(100)
    rig.loop.set_controller(object(), {"type": "pid"})
    rig.tick()
    return rig


def trip(rig):
    rig.bench.set_fault("shorted")
    rig.run(3)
    rig.bench.set_fault("shorted", False)
    rig.run(1)
    rig.loop.reset_trip()


ENDINGS = {
    "release": lambda rig: rig.arbiter.end("key"),
    "death": lambda rig: rig.arbiter.end("key", "its program died"),
    "stop": lambda rig: rig.arbiter.stop(PERSON),
    "abort": lambda rig: rig.arbiter.abort(PERSON),
    "trip": trip,
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_however_a_lease_ends_the_inflow_is_shut_all_is_put_back_and_its_orders_are_refused(rig, ending):
    ENDINGS[ending](rig)
    assert (rig.loop.mode, rig.output_volts, rig.arbiter.procedure) == ("off", 1, None)
    assert (rig.loop.model, rig.loop.controller, rig.loop.controller_table) == rig.before
    with pytest.raises(RigFault if ending == "trip" else LeaseEnded):
        rig.arbiter.admit(HOLDER)
    rig.arbiter.end("key", keep_model=True, keep_controller=True)
    rig.arbiter.admit(PERSON)
    rig.loop.set_output(100)
    rig.run(200)
    assert (rig.cause, rig.plant.spilt_cm3) == ("predicted-high-level", 0)


def test_a_procedure_may_shut_the_inflow_itself_and_keep_what_it_set(rig):
    rig.arbiter.stop(HOLDER)
    rig.arbiter.admit(HOLDER)
    rig.arbiter.end("key", keep_model=True, keep_controller=True)
    assert (rig.loop.model, rig.loop.controller_table) == (None, {"type": "pid"})


def test_nobody_else_drives_meanwhile(rig):
    with pytest.raises(InputError, match="Commissioning is under way"):
        rig.arbiter.admit(PERSON)
    with pytest.raises(InputError, match="Commissioning is under way"):
        rig.arbiter.begin("other", "Filling", PERSON)


def test_a_calibrations_lease_lets_orders_and_stops_through_and_takes_a_fill_with_it():
    rig = Rehearsal()
    arbiter, model = rig.engine.arbiter, rig.loop.model
    arbiter.begin("outer", "A level calibration", PERSON, exclusive=False)
    rig.loop.set_model(None)
    arbiter.admit(PERSON)
    arbiter.stop(PERSON)
    assert rig.loop.model is None
    arbiter.begin("key", "Filling", PERSON)
    rig.loop.set_mode(Mode.AUTO)
    arbiter.end("outer", "its program died")
    assert (rig.loop.model, rig.loop.mode, arbiter.holds("key")) == (model, "off", False)


def test_an_order_given_before_a_stop_does_not_undo_it():
    arbiter = Rehearsal().engine.arbiter
    arbiter.stop(Sender(sent_s=10.0))
    with pytest.raises(InputError, match="stop overtook"):
        arbiter.admit(Sender(sent_s=9.9))
    arbiter.admit(Sender(sent_s=10.1))


def test_a_stop_is_served_before_the_orders_that_are_waiting():
    requests, served, threads = Requests(lambda: None), [], []
    for name in ("first", "second", "stop"):
        work = {"work": lambda name=name: served.append(name), "urgent": name == "stop"}
        threads.append(threading.Thread(target=requests.do, kwargs=work))
        threads[-1].start()
        wait_until(lambda: len(requests.waiting) == len(threads))
    while requests.serve_one():
        pass
    for thread in threads:
        thread.join()
    assert served == ["stop", "first", "second"]
