"""The manual, in a window of the console. There F12 still shuts the inflow, which it cannot in a browser."""

import re
from contextlib import suppress
from html import escape
from itertools import pairwise
from pathlib import Path
from textwrap import shorten
from urllib.parse import quote, unquote
from xml.etree import ElementTree

from markdown_it import MarkdownIt
from PySide6.QtCore import QBuffer, Qt, QUrl
from PySide6.QtGui import QDesktopServices, QImage, QImageReader, QPainter, QTextDocument
from PySide6.QtWidgets import QDialog, QLineEdit, QTextBrowser, QWidget

from station.console.help_search import search
from station.console.parts import dialogs
from station.console.parts import widgets as ui
from station.console.parts.theme import Theme
from station.host import manual

_CONSOLE_PAGE = "reference/console.md"
_RESULTS_PAGE, _MOST_RESULTS, _EXCERPT_CHARS = "search-results.md", 30, 240  # the page is no file
_SVG = "{http://www.w3.org/2000/svg}"
_BASELINE_EM = 0.35  # how far a line's baseline lies under its middle
_STYLE = """
a {{ color: {c.level}; }}
p, li {{ line-height: 115%; }}
pre {{ background-color: {c.window}; white-space: pre-wrap; }}
table {{ border-collapse: collapse; margin-top: 6px; margin-bottom: 6px; }}
th, td {{ border: 1px solid {c.line}; padding: 4px; }}
th {{ background-color: {c.window}; text-align: left; }}
"""


def anchor(heading: str) -> str:
    """As GitHub and the site make it."""
    return re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")


def as_html(markdown: str) -> str:
    """Qt reads Markdown too, but gives its headings no anchors and its tables no style."""
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = parser.parse(markdown)
    for opening, inline in pairwise(tokens):
        if opening.type == "heading_open":
            opening.attrSet("id", anchor("".join(each.content for each in inline.children or ())))
    html: str = parser.renderer.render(tokens, parser.options, {})
    # A line's height is a multiple of its tallest part, which would leave a gap beside a picture.
    return html.replace("<p><img", '<p style="line-height: 100%"><img').replace(
        "\n</code></pre>", "</code></pre>"
    )


def _with_placed_lines(drawing: bytes) -> bytes:
    """Qt ignores a `tspan`'s place and a `dominant-baseline`, so make each line a text of its own."""
    root = ElementTree.fromstring(drawing)
    for text in [each for each in root.iter(f"{_SVG}text") if len(each)]:
        y = float(text.get("y", 0))
        if text.get("dominant-baseline") == "central":
            y += _BASELINE_EM * float(text.get("font-size", 0))
        text.tag = f"{_SVG}g"  # which passes its font on
        for line in text:
            y += float(line.get("dy", 0))
            line.tag = f"{_SVG}text"
            line.set("y", str(y))
    ElementTree.register_namespace("", _SVG.strip("{}"))
    placed: bytes = ElementTree.tostring(root, "utf-8")
    return placed


def _results(words: str) -> str:
    found = search(manual.folder(), words)
    html = [f"<h2>Search: {escape(words)}</h2>"]
    if not found:
        html.append("<p>The manual has none of these words. Try other ones.</p>")
    for each in found[:_MOST_RESULTS]:
        title = each.title if each.heading == each.title else f"{each.title}: {each.heading}"
        line = shorten(each.best_line(words), _EXCERPT_CHARS, placeholder=" …")
        html.append(
            f'<p><a href="{each.page}#{anchor(each.heading)}">{escape(title)}</a><br>{escape(line)}</p>'
        )
    if len(found) > _MOST_RESULTS:
        html.append(f"<p>{len(found) - _MOST_RESULTS} more sections match less well.</p>")
    return "".join(html)


class Pages(QTextBrowser):
    def __init__(self, theme: Theme) -> None:
        super().__init__()
        self._theme = theme
        self.setOpenLinks(False)
        self.anchorClicked.connect(self._follow)
        self.document().setDocumentMargin(12)
        self._restyle()
        theme.changed.connect(self._restyle)

    def open(self, page: str, heading: str = "") -> None:
        url = QUrl.fromLocalFile(manual.folder() / page)
        if heading:
            url.setFragment(anchor(heading))
        self._follow(url)

    def search(self, words: str) -> None:
        """The results are a page like any other, so Back returns to them."""
        if words.strip():
            url = QUrl.fromLocalFile(manual.folder() / _RESULTS_PAGE)
            url.setQuery(quote(words.strip(), safe=""))
            self._follow(url)

    def _follow(self, link: QUrl) -> None:
        url = self.source().resolved(link)
        if url.isLocalFile() and url.path().endswith(".md"):
            self.setSource(url, QTextDocument.ResourceType.HtmlResource)
        else:
            QDesktopServices.openUrl(url)

    def _restyle(self) -> None:
        self.document().setDefaultStyleSheet(_STYLE.format(c=self._theme.colours))
        if not self.source().isEmpty():
            place = self.verticalScrollBar().value()
            self.reload()
            self.verticalScrollBar().setValue(place)

    def loadResource(self, kind: int, name: QUrl | str) -> object:
        url = self.source().resolved(QUrl(name))
        path = Path(url.toLocalFile())
        if kind == QTextDocument.ResourceType.ImageResource:
            return self._picture(path)
        if path.name == _RESULTS_PAGE:
            return _results(unquote(url.query(QUrl.ComponentFormattingOption.FullyEncoded)))
        try:
            return as_html(path.read_text("utf-8"))
        except OSError:
            return f"<p>This page of the manual cannot be read: {escape(str(path))}. Install again.</p>"

    def _picture(self, path: Path) -> QImage:
        """No wider than the page, and on white, since a drawing's black lines would be lost on dark."""
        file = QBuffer()
        with suppress(OSError, ValueError, ElementTree.ParseError):  # Qt then shows a broken picture
            file.setData(
                _with_placed_lines(path.read_bytes()) if path.suffix == ".svg" else path.read_bytes()
            )
        reader, ratio = QImageReader(file), self.devicePixelRatioF()
        size = reader.size()
        if size.isEmpty():
            return QImage()
        room = (
            self.width() - self.verticalScrollBar().sizeHint().width() - 4 * self.document().documentMargin()
        )
        reader.setScaledSize(size * (min(1.0, room / size.width()) * ratio))
        picture = QImage(reader.scaledSize(), QImage.Format.Format_RGB32)
        picture.fill(Qt.GlobalColor.white)
        with QPainter(picture) as painter:
            painter.drawImage(0, 0, reader.read())
        picture.setDevicePixelRatio(ratio)
        return picture


def show_help(parent: QWidget, theme: Theme, heading: str, page: str = _CONSOLE_PAGE) -> None:
    """Open the manual at that heading."""
    dialog, pages = QDialog(parent.window()), Pages(theme)
    dialog.setWindowTitle("Tank Station manual")
    back, forward = ui.button("Back", pages.backward), ui.button("Forward", pages.forward)
    for button, available in ((back, pages.backwardAvailable), (forward, pages.forwardAvailable)):
        button.setEnabled(False)
        available.connect(button.setEnabled)
    buttons = [back, forward, ui.button("Contents", lambda: pages.open(manual.CONTENTS))]
    if site := manual.site():
        warning = "F12 does not shut the inflow while the browser has the keyboard."
        url = QUrl.fromLocalFile(site)
        buttons.append(ui.button("Open in the browser", lambda: QDesktopServices.openUrl(url), warning))
    close = ui.button("Close", dialog.reject)
    for button in (*buttons, close):
        button.setAutoDefault(False)  # Enter follows a link
    words = QLineEdit()
    words.setPlaceholderText("Search the manual: type some words, then Enter")
    words.setAccessibleName("Search the manual")
    words.setMaxLength(200)
    words.returnPressed.connect(lambda: pages.search(words.text()))
    footer = ui.row(*buttons, None, ui.label("F12 shuts the inflow.", "quiet"), close)
    ui.fill_page(dialog, ui.column(words, pages, footer))
    dialog.resize(760, 560)
    dialogs.present(dialog)
    pages.open(page, heading)  # now that the page has its width
    words.setFocus()
