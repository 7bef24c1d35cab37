"""Redrawing the trend over a day of 10 Hz data, the console's memory, and the tuning bench. Linux only.

xvfb-run -s "-screen 0 1366x768x24" .venv/bin/python scripts/bench_trend.py
"""

import math
import os
import statistics
import tempfile
import time
from pathlib import Path

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from station.client import Station
from station.console.session.session import Session
from station.console.window import Window


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def draw_for(seconds: float) -> None:
    QTimer.singleShot(round(1000 * seconds), (loop := QEventLoop()).quit)
    loop.exec()


def report(name: str, taken_ms: list[float]) -> None:
    print(f"{name}: median {statistics.median(taken_ms):.1f} ms, worst {max(taken_ms):.1f} ms")


def drag_a_slider(window: Window) -> None:
    """From each move to the end of the painting that it causes."""
    bench, taken_ms = window.bench, []
    window.go_to(bench)
    while bench.own[0] is None:
        draw_for(0.1)
    draw_for(1)
    slider = bench.editor.sliders[0]
    for place in range(slider.minimum(), slider.maximum(), (slider.maximum() - slider.minimum()) // 100):
        before, began_s = bench.own, time.perf_counter()
        slider.setValue(place)
        while bench.own is before:
            QApplication.processEvents()
        for _ in range(3):  # the scene notes what has changed, and then the window is painted
            QApplication.processEvents()
        taken_ms.append(1000 * (time.perf_counter() - began_s))
    report("The bench, over the whole of a slider", taken_ms)


def main() -> None:
    app, session = QApplication([]), Session()
    window = Window(session)
    window.setGeometry(window.screen().geometry())
    window.show()
    trend = window.operate.trend
    trend.span.choose(math.inf)
    with Station.start("spherical", speed=math.inf) as station:
        session.adopt(station)
        assert session.poller is not None
        for hour in range(1, 25):
            station.set_setpoint((30, 70, 45, 80)[hour % 4])
            while session.poller.history.end_s < 3600 * hour:
                draw_for(0.1)
            if hour % 6 == 0:
                print(f"After {hour} hours: {resident_mb():.1f} MB", flush=True)
        station.set_speed(0)
        for index in range(trend.span.count()):
            trend.span.setCurrentIndex(index)
            taken_ms = []
            for _ in range(30):
                drawn_s = station.wait(0.1).time_s
                while session.poller.history.end_s < drawn_s:  # so that there is something new to draw
                    time.sleep(0.01)
                began_s = time.perf_counter()
                trend.redraw()
                trend.plots.canvas.viewport().repaint()
                taken_ms.append(1000 * (time.perf_counter() - began_s))
                app.sendPostedEvents()
            report(trend.span.currentText(), taken_ms)
        drag_a_slider(window)
        window.finish(shut_down=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["TANK_STATION_HOME"] = folder
        main()
