"""Questions and file choosers. None is modal, since that would block the stop button."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QMessageBox, QWidget

from station.console.parts.notices import guarded, in_console_words


def dismiss(window: QWidget, keep: QDialog | None = None) -> None:
    """Close the window's dialogs, the innermost first."""
    for other in reversed(window.findChildren(QDialog)):
        if other is not keep:
            other.reject()


def present(dialog: QDialog) -> None:
    """Show a dialog in place of any other that its window has open."""
    window = dialog.parentWidget()
    assert window is not None
    dismiss(window, dialog)
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.show()


def ask(parent: QWidget, question: str, answers: Mapping[str, Callable[[], object]]) -> None:
    """Offer each answer as a button, with Cancel as the default."""
    box = QMessageBox(parent.window())
    box.setWindowTitle("Tank Station")
    box.setOption(QMessageBox.Option.DontUseNativeDialog)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(in_console_words(question))
    for words, action in answers.items():
        box.addButton(words.replace("&", "&&"), QMessageBox.ButtonRole.AcceptRole).clicked.connect(
            guarded(action)
        )
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    present(box)


def confirm(parent: QWidget, doubts: Sequence[str], answer: str, action: Callable[[], object]) -> None:
    """Go ahead at once, unless there are doubts to put first."""
    if doubts:
        ask(parent, " ".join(doubts), {answer: action})
    else:
        action()


def warn_at_exit(words: str) -> None:
    """Waits to be read. By now there is no window, and no stop button to block."""
    box = QMessageBox(QMessageBox.Icon.Critical, "Tank Station", words)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.exec()


def pick_file(
    parent: QWidget,
    title: str,
    kinds: list[str],
    chosen: Callable[[Path], object],
    *,
    save_as: str = "",
    folder: str = "",
) -> None:
    """Choose a file to open, or with `save_as` one to write. Each of `kinds` is like "CSV (*.csv)"."""
    dialog = QFileDialog(parent.window(), title, folder)
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
    dialog.setNameFilters(kinds)
    if save_as:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
        dialog.setDefaultSuffix(Path(save_as).suffix)
        dialog.filterSelected.connect(
            lambda kind: dialog.setDefaultSuffix(kind.rpartition(".")[2].rstrip(")"))
        )
        dialog.selectFile(save_as)
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)

    def selected(name: str) -> None:
        if save_as and Path(name).exists():
            ask(parent, f"{name} already exists.", {"Save in it": lambda: chosen(Path(name))})
        else:
            guarded(lambda: chosen(Path(name)))()

    dialog.fileSelected.connect(selected)
    present(dialog)
