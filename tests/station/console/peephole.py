"""The real command, which also answers questions about its window: a Python expression a line."""

import json
import queue
import sys
import threading
import traceback

from PySide6 import QtCore, QtWidgets

from station.cli.main import main
from station.console import window
from station.console.runs import reports

questions = queue.SimpleQueue()


def place(widget, rect=None):
    """Its middle on the screen in pixels, and whether all of it is on the screen."""
    rect = rect or widget.rect()
    whole, scale = QtCore.QRect(widget.mapToGlobal(rect.topLeft()), rect.size()), widget.devicePixelRatio()
    seen = widget.screen().geometry().contains(whole) and widget.visibleRegion().contains(rect.center())
    return [round(scale * whole.center().x()), round(scale * whole.center().y()), seen and widget.isEnabled()]


def shown(kind):
    kind = getattr(QtWidgets, kind)
    return [
        each for each in QtWidgets.QApplication.allWidgets() if isinstance(each, kind) and each.isVisible()
    ]


def button(words):
    return next(each for each in shown("QAbstractButton") if each.text().replace("&", "") == words)


def answer(w):
    while not questions.empty():
        try:
            found = eval(questions.get(), {**globals(), "w": w, "app": QtWidgets.QApplication})
        except Exception:
            found = None
            traceback.print_exc(limit=-1)
        print(json.dumps(found, default=bool), flush=True)


def show(w, show=window.Window.show):
    show(w)
    timer = QtCore.QTimer(w, interval=10)
    timer.timeout.connect(lambda: answer(w))
    timer.start()


if __name__ == "__main__":
    window.Window.show, reports.show_page = show, lambda page: None
    threading.Thread(target=lambda: [questions.put(line) for line in sys.stdin], daemon=True).start()
    main()
