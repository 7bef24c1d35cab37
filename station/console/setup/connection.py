"""The connection test: its verdict first, and then what it found."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QDialog, QLineEdit, QWidget

from drivers import DeviceError
from drivers.passwords import Account, accounts, store_password
from drivers.registry import Found, discover
from station.console.parts import dialogs
from station.console.parts import widgets as ui
from station.console.parts.bound import Channel, enable, reveal
from station.console.parts.notices import in_console_words, tell
from station.console.session.jobs import Job
from station.errors import InputError
from station.progress import Progress
from station.rig import Rig
from station.rig.titles import in_form_words
from station.setup import CheckReport, check_rig
from station.setup.network_form import known_keys
from station.setup.protections import watchdogs_s
from station.setup.proving import CAUTION, check_provable
from station.setup.wording import CHANNELS_OF, check_sections, for_rig, verdict


def _in_words(text: str) -> str:
    return in_form_words(in_console_words(text), known_keys())


class PasswordDialog(QDialog):
    """A box for each account. A stored password is never shown."""

    def __init__(self, parent: QWidget, wanted: list[Account]) -> None:
        super().__init__(parent.window())
        self.setWindowTitle("Password")
        self.boxes = {account: QLineEdit() for account in wanted}
        rows: list[QWidget] = []
        for account, box in self.boxes.items():
            box.setEchoMode(QLineEdit.EchoMode.Password)
            box.setAccessibleName(f"Password of {account}")
            rows += [ui.label(box.accessibleName()), box]
        self.store = ui.button("Store", self._store)
        self.store.setDefault(True)
        about = ui.hint("It is kept on this PC for you alone, and never in the rig file.")
        buttons = ui.row(None, self.store, ui.button("Cancel", self.reject))
        ui.fill_page(self, ui.column(*rows, about, buttons))

    def _store(self) -> None:
        if not (typed := {account: box.text() for account, box in self.boxes.items() if box.text()}):
            raise InputError("Enter the password.")
        try:
            tell(" ".join(store_password(*each) for each in typed.items()))
        except DeviceError as error:
            raise InputError(str(error)) from None
        self.accept()


class ConnectionPanel(QWidget):
    """`free_rig` gives the rig to test, or raises InputError. `let_go` frees its devices, off the GUI thread.

    A proof moves an output, so it runs as the `procedure`, which STOP ends.
    """

    def __init__(
        self,
        edited: Channel[Rig],
        free_rig: Callable[[], Rig],
        let_go: Callable[[], None],
        job: Job,
        procedure: Job,
    ) -> None:
        super().__init__()
        self._free_rig, self._let_go, self._job, self._procedure = free_rig, let_go, job, procedure
        self.test = ui.button("Test the connection", lambda: self._run(prove=False))
        self.prove = ui.button(
            "Prove the watchdog…",
            self._ask,
            "Open the inflow a little, stop sending to the device, and check that its watchdog "
            "shuts the inflow.",
        )
        self.verdict, self.table = ui.label(wrap=True), ui.Table(("What", "Finding"), 1, wrap=True)
        self.table.copies_a_cell = True
        wanted = edited.map(lambda rig: accounts(rig.devices.values()))
        self.password = ui.button(
            "Password…",
            lambda: dialogs.present(PasswordDialog(self, wanted.value or [])),
            "Store the password of the device's user on this PC.",
        )
        buttons = ui.row(self.test, self.prove, self.password, None)
        ui.fill_page(self, ui.column(buttons, self.verdict, self.table, grow=2))
        reveal(wanted, self.password)
        enable(edited, self.test)
        enable(edited.map(watchdogs_s), self.prove)
        self._listed: list[tuple[str, str]] = []
        edited.map(lambda rig: rig.text).follow(self._forget)

    def _forget(self, _: object = None) -> None:
        """A verdict is on one rig file only. The last list of a device's channels stays, to copy ids from."""
        self.verdict.setText("The test opens each device and reads it. Nothing is written, so nothing moves.")
        ui.set_role(self.verdict, "quiet")
        self.table.fill(self._listed)

    def _ask(self) -> None:
        check_provable(self._free_rig(), False)
        dialogs.ask(self, CAUTION, {"Prove it": partial(self._run, prove=True)})

    def _run(self, *, prove: bool) -> None:
        rig = self._free_rig()

        def work(progress: Progress) -> tuple[CheckReport, list[Found]]:
            self._let_go()
            local = any(each.on_this_pc for each in rig.devices.values())
            return check_rig(rig, progress=progress, prove_watchdog=prove), for_rig(
                discover(), rig
            ) if local else []

        (self._procedure if prove else self._job).start(
            "Testing the connection", work, lambda found: self._show(*found)
        )
        self._forget()

    def _show(self, report: CheckReport, found: list[Found]) -> None:
        counts = {"problem": len(report.problems), "warning": len(report.warnings)}
        words = " and ".join(f"{count} {what}{'s' * (count > 1)}" for what, count in counts.items() if count)
        self.verdict.setText(
            f"{'✓' if report.ok else '▲'} {verdict(report)}{f' It found {words}.' if words else ''}"
        )
        ui.set_role(self.verdict, "notice" if report.ok else "alarm")
        rows = [
            *(("▲ Problem", _in_words(each)) for each in report.problems),
            *(("△ Warning", _in_words(each)) for each in report.warnings),
        ]
        sections = check_sections(report) | ({"On this PC": [each[1:] for each in found]} if found else {})
        self._listed = []
        for heading, findings in sections.items():
            if heading.startswith(CHANNELS_OF):  # each id has a wide cell to itself, to be copied whole
                self._listed.append(("", f"{heading.upper()} (click an id, and press Ctrl+C to copy it)"))
                self._listed += [row for name, text in findings for row in (("channel", name), ("", text))]
            else:
                rows.append(("", heading.upper()))
                rows += [
                    (name[:27] + "…" * (len(name) > 27), _in_words(text.replace(" -> ", " → ")))
                    for name, text in findings
                ]
        self.table.fill(rows + self._listed)
