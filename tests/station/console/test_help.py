"""F1, and the manual in the console."""

import pytest
from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QTextDocument
from PySide6.QtWidgets import QLineEdit, QPushButton

from station.console.help import Pages, anchor
from station.console.help_search import search
from station.console.parts.theme import Theme
from station.host import manual


def open_help(user):
    user.click(user.window.help)
    return user.until(lambda: [each for each in user.window.findChildren(Pages) if each.isVisible()])[0]


def first_line(pages):
    return pages.cursorForPosition(pages.viewport().rect().topLeft()).block().text()


def button(pages, words):
    return next((each for each in pages.window().findChildren(QPushButton) if each.text() == words), None)


def test_help_opens_at_the_heading_of_each_page(open_console):
    user = open_console()
    for name, page in user.window.pages.items():
        user.go_to(page)
        assert first_line(open_help(user)) == name


def test_with_several_tanks_it_opens_at_their_heading(open_console):
    user = open_console("quadruple")
    user.until(lambda: user.window.pages["Operate"] is not user.window.operate)
    assert first_line(open_help(user)) == "Several tanks"


def test_f12_shuts_the_inflow_while_help_has_the_keyboard(open_console):
    user = open_console(output_pct=30)
    user.sees(mode="manual")
    pages = open_help(user)
    pages.activateWindow()
    user.until((box := pages.window().findChild(QLineEdit)).hasFocus)
    user.qtbot.keyClick(box, Qt.Key.Key_F12)
    user.sees(mode="off")


def test_the_site_is_offered_only_where_it_is_built(open_console, monkeypatch, tmp_path, opened_pages):
    user = open_console()
    monkeypatch.setattr(manual, "site", lambda: None)
    assert button(open_help(user), "Open in the browser") is None
    monkeypatch.setattr(manual, "site", lambda: tmp_path / "index.html")
    user.click(button(open_help(user), "Open in the browser"))
    assert opened_pages == [(tmp_path / "index.html").as_posix()]


def test_a_search_for_a_trip_leads_to_the_safety_page_and_back(open_console):
    user = open_console()
    pages = open_help(user)
    box = pages.window().findChild(QLineEdit)
    user.qtbot.keyClicks(box, "Frozen-Reading\r")
    assert pages.toPlainText().splitlines()[:2] == ["Search: Frozen-Reading", "Safety: Trips"]
    pages.anchorClicked.emit(QUrl(pages.document().find("Safety: Trips").charFormat().anchorHref()))
    assert first_line(pages) == "Trips"
    pages.backward()
    assert first_line(pages) == "Search: Frozen-Reading"
    pages.search("<u>%zz #ü&")
    assert pages.toPlainText().startswith("Search: <u>%zz #ü&\n")
    pages.search("xyzzy")
    assert "none of these words" in pages.toPlainText()


def test_a_question_finds_the_section_that_has_most_of_its_words():
    found = search(manual.folder(), "How do I reset a trip?")
    assert (found[0].page, found[0].heading) == ("safety.md", "Trips")


def test_links_and_pictures_work_from_page_to_page(qtbot, monkeypatch, tmp_path):
    folder, filler = tmp_path / "Jürgen's #1", "text\n\n" * 100
    (folder / "tasks").mkdir(parents=True)
    (folder / "index.md").write_text("# Start\n\n[On](tasks/next.md#the-ip-converter)", "utf-8")
    (folder / "tasks/next.md").write_text(f"![](../wide.svg)\n\n{filler}## The `I/P` converter\n\n{filler}")
    (folder / "wide.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" width="2000" height="200">'
        '<rect width="1000" height="200"/></svg>'
    )
    monkeypatch.setattr(manual, "folder", lambda: folder)
    qtbot.addWidget(pages := Pages(Theme("dark")))
    pages.show()
    pages.open("index.md")
    pages.focusNextPrevChild(True)
    qtbot.keyClick(pages, Qt.Key.Key_Return)
    assert first_line(pages) == "The I/P converter" and pages.horizontalScrollBar().maximum() == 0
    picture = pages.loadResource(QTextDocument.ResourceType.ImageResource, QUrl("../wide.svg"))
    assert [picture.pixelColor(x, 5).name() for x in (5, picture.width() - 5)] == ["#000000", "#ffffff"]
    pages.backward()
    assert first_line(pages) == "Start"
    pages.open("absent.md")
    assert "cannot be read" in pages.toPlainText()


def test_each_line_of_a_drawings_label_is_in_its_place(qtbot, tmp_path):
    lines = '<tspan x="10" dy="40">HH</tspan>' * 2  # as schemdraw writes them, centred on y = 40 and 80
    (drawing := tmp_path / "label.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" width="100" height="120">'
        f'<text x="10" y="0" dominant-baseline="central" font-size="20">{lines}</text></svg>'
    )
    qtbot.addWidget(pages := Pages(Theme("light")))
    picture = pages.loadResource(QTextDocument.ResourceType.ImageResource, QUrl.fromLocalFile(drawing))
    inked = [y for y in range(0, 120, 20) if any(picture.pixelColor(x, y).value() < 200 for x in range(100))]
    assert inked == [40, 80]


@pytest.mark.parametrize(
    ("heading", "on_github"),
    [("Set up", "set-up"), ("[signals.NAME]", "signalsname"), ("4–20 mA & λ", "420-ma--λ")],
)
def test_anchors_are_githubs(heading, on_github):
    assert anchor(heading) == on_github
