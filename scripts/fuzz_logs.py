"""Feeds the log reader one known test, saved in random ways and then mangled.

    python scripts/fuzz_logs.py [--minutes 3] [--seed 0]

A whole file must read as the known test or be refused. A mangled one must give a sound Log or be refused.
Anything else stops the run, and the file is kept.
"""

import argparse
import faulthandler
import io
import logging
import random
import tempfile
import time
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np
from _log_forms import FORMS, STYLES
from _mat_objects import OBJECTS, save_objects
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat
from xlsxwriter import Workbook

from station.errors import InputError
from station.logs import Log, read_table
from station.records import Sample
from station.records.writer import RecordWriter

TIME_S = np.arange(0, 240, 2, dtype=np.float64)
INPUT = np.where(TIME_S < 20, 55.0, 59.5)
OUTPUT = np.round(990 + 30 * (1 - np.exp(-np.maximum(TIME_S - 25, 0) / 60)), 3)
_NAMES = [("Valve (%)", "Level (mm)"), ("u", "y"), ("LIC1.OP", "LIC1.PV"), ("Válvula", "Füllstand")]
_UNITS = {"Time (s)": 1, "time_ms": 1000, "t [min]": 1 / 60, "time": 1}
_STAMPS = ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S", "%H:%M:%S"]
_TITLES = [["Step test, bench 2"], [], ["Date", "2024-03-04"], ["Gain", "1"], ["# logged by AB"], ["2024"]]
_ODD = [
    *'{}[]=>",;\t\n\r\0 .-:#%e',
    "nan",
    "1e999",
    "9" * 500,
    "１",
    "²",
    "25:61",
    "0/0/0",
    "X_Value",
    "1,2.3",
]
_LVM = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\n\nX0\t0\t0\nDelta_X\t2\t2\n"


def _rows(dice: random.Random, number: str) -> list[list[str]]:
    comma = dice.random() < 0.4

    def cell(value: float, form: str = number) -> str:
        text = format(value, form)
        return text.translate(str.maketrans(",.", ".,")) if comma else text

    if dice.random() < 0.4:
        name, form = "Timestamp", dice.choice(_STAMPS)
        began = datetime(2024, dice.randint(1, 12), dice.randint(1, 28), dice.choice([0, 11, 12, 23]), 58)
        times = [format(began + timedelta(seconds=t), form) for t in TIME_S]
    else:
        name, scale = dice.choice(list(_UNITS.items()))
        times = [cell(t * scale, ".12g") for t in TIME_S]
    rows = [[t, cell(u), cell(y)] for t, u, y in zip(times, INPUT, OUTPUT, strict=True)]
    rows = rows[:: dice.choice([1, 1, -1])]
    if name not in ("time", "Timestamp") or dice.random() < 0.7:
        rows.insert(0, [name, *dice.choice(_NAMES)])
    order = dice.sample(range(3), 3) if dice.random() < 0.3 else range(3)
    rows = [[row[i] for i in order] for row in rows]
    for _ in range(dice.choice([0, 0, 3])):
        rows.insert(dice.randrange(len(rows)), [])
    return dice.sample(_TITLES, dice.choice([0, 0, 1, 3])) + rows


def _text(dice: random.Random) -> bytes:
    separator, always = dice.choice([",", ";", "\t", "|", ", ", "   "]), dice.random() < 0.2
    lines = [
        separator.join(f'"{cell}"' if always or separator[0] in cell else cell for cell in row)
        for row in _rows(dice, dice.choice([".3f", ".9g", ".8e", ",.4f"]))
    ]
    return _encoded(lines, dice)


def _form(dice: random.Random) -> bytes:
    samples = zip(TIME_S.tolist(), INPUT.tolist(), OUTPUT.tolist(), strict=True)
    return _encoded(dice.choice(list(FORMS.values()))(samples, dice.choice(STYLES)), dice)


def _encoded(lines: Iterable[str], dice: random.Random) -> bytes:
    encoding = dice.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    return dice.choice(["\n", "\r\n", "\r"]).join(lines).encode(encoding)


def _lvm(dice: random.Random) -> bytes:
    rows = "".join(f"\t{u:f}\t{y:f}\n" for u, y in zip(INPUT, OUTPUT, strict=True))
    return f"{_LVM}X_Value\tValve\tLevel\tComment\n{rows}".replace(".", dice.choice(".,")).encode()


def _xlsx(dice: random.Random) -> bytes:
    with Workbook(file := io.BytesIO(), {"in_memory": True, "strings_to_numbers": False}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(_rows(dice, ".9g")):
            sheet.write_row(number, 0, row)
    return file.getvalue()


def _mat(dice: random.Random) -> bytes:
    vectors, matrix = {"t": TIME_S, "u": INPUT, "y": OUTPUT}, np.array([TIME_S, INPUT, OUTPUT])
    variables = dice.choice([vectors, {"run": vectors}, {"data": matrix}, {"data": matrix.T}])
    savemat(file := io.BytesIO(), variables, do_compression=dice.random() < 0.5)
    return file.getvalue()


def _mat_objects(dice: random.Random) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        variables = dice.choice(list(OBJECTS.values()))(TIME_S, INPUT, OUTPUT)
        return save_objects(Path(folder, "log.mat"), variables, dice.choice(["v7", "v7.3"])).read_bytes()


def _tdms(dice: random.Random) -> bytes:
    with TdmsWriter(file := io.BytesIO()) as writer:
        for part in np.array_split(np.array([INPUT, OUTPUT]), dice.randint(1, 3), axis=1):
            channels = zip(("Valve", "Level"), part, strict=True)
            writer.write_segment([ChannelObject("g", *pair, {"wf_increment": 2.0}) for pair in channels])
    return file.getvalue()


def _record(dice: random.Random) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        writer = RecordWriter(Path(folder, "run"), rig_name="", rig_text="", simulated=True)
        samples = zip(TIME_S, INPUT, OUTPUT, strict=True)
        writer.append([Sample(t, 0, y, u, "manual", "good", 0, 0, 0, 0, 0, 0) for t, u, y in samples])
        writer.close("done")
        return writer.path.read_bytes()


def _mangled(data: bytes, dice: random.Random) -> bytes:
    if data.startswith(b"PK") and dice.random() < 0.8:
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
            for name in old.namelist():
                new.writestr(name, _mangled(old.read(name), dice) if "sheet1" in name else old.read(name))
        return file.getvalue()
    for _ in range(dice.choice([1, 1, 2, 8])):
        at = dice.randrange(min(len(data), dice.choice([300, len(data)])) + 1)
        piece = dice.choice([dice.choice(_ODD).encode(), dice.randbytes(1), b"", data[at // 2 : at]])
        data = data[:at] + piece + data[at + dice.choice([0, len(piece), len(piece), 9, 400, len(data)]) :]
    return data


def _read(path: Path, by_number: bool = False) -> Log | None:
    try:
        table = read_table(path)
        assert set(table.guess()) <= {None, *table.names}
        log = table.log(time=1, input=2, output=3) if by_number else table.log()
    except InputError as error:
        assert str(path) in str(error)
        return None
    assert len(log.time_s) == len(log.input) == len(log.output) > 1
    assert np.isfinite([log.time_s, log.input, log.output]).all() and (np.diff(log.time_s) > 0).all()
    return log


def try_one(seed: int, path: Path) -> str:
    """Check the files of one seed, and say what became of the whole one."""
    dice = random.Random(seed)
    save = dice.choice([*[_text, _form] * 4, _lvm, _xlsx, _mat, _tdms, _record])
    save = _mat_objects if save is _mat and dice.random() < 0.25 else save  # each takes a second to read
    path.write_bytes(data := save(dice))
    if log := _read(path):
        np.testing.assert_allclose([log.time_s, log.input, log.output], [TIME_S, INPUT, OUTPUT], atol=1e-6)
    for _ in range(4):
        path.write_bytes(_mangled(data, dice))
        _read(path, by_number=dice.random() < 0.3)
    return "read" if log else "refused"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=3)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("error")
    logging.disable()
    faulthandler.enable()
    folder = Path(tempfile.mkdtemp(prefix="fuzz-logs-"))
    print(f"The file under test is in {folder}, named after its seed.", flush=True)
    outcomes: Counter[str] = Counter()
    end = time.monotonic() + 60 * options.minutes
    for seed in count(options.seed):
        if time.monotonic() > end:
            break
        faulthandler.dump_traceback_later(60, exit=True)
        outcomes[try_one(seed, folder / str(seed))] += 1
        (folder / str(seed)).unlink()
    faulthandler.cancel_dump_traceback_later()
    folder.rmdir()
    print(f"No failure in {5 * outcomes.total():,} files. Whole ones: {dict(outcomes)}.")


if __name__ == "__main__":
    main()
