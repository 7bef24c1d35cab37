"""Opening the console."""

import signal
from concurrent.futures import Future

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from drivers import DeviceError
from station.client import Station
from station.console.session import Session
from station.console.window import Window
from station.errors import RigFault
from station.rig import Rig


def run_console(starting: Future[Station], rig: Rig | None) -> None:
    """Show a station that is starting on `rig`, or with None being joined, until the window closes."""
    app, session = QApplication(["tank-station"]), Session()
    window = Window(session)
    # Like Ctrl-C in `run`, these shut a station that was started here. Only a crash leaves it running.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(
            number, lambda *_: QTimer.singleShot(0, lambda: window.finish(shut_down=not session.joined))
        )
    try:
        session.adopt(starting.result(), joined=rig is None)
    except (RigFault, DeviceError) as error:
        if rig is None:
            raise
        window.setup.editor.show_text(rig.text, rig.source)
        window.go_to(window.setup)
        session.refused.emit(str(error))
    window.show()
    app.exec()
