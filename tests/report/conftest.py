import html
import json
import re

import pytest

from fenxr.report import page


class Page:
    """A written report, as its reader sees it."""

    def __init__(self, path):
        self.path, self.source = path, path.read_text(encoding="utf-8")
        self.data = json.loads(self._between('<script id="data"[^>]*>', "</script>"))

    def text(self, section=None):
        ends = (f'<section id="{section}">', "</section>") if section else ("<body>", "</footer>")
        return " ".join(html.unescape(re.sub("<[^>]*>", "", self._between(*ends))).split())

    def _between(self, start, end):
        return re.search(f"{start}(.*?){end}", self.source, re.DOTALL)[1]


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Return a function that writes a report. Pictures are slow, so they are drawn on request."""

    def write(model, flows=None, pictures=False):
        with monkeypatch.context() as patch:
            if not pictures:
                patch.setattr(page, "draw_pictures", lambda *_: [])
            model.report(tmp_path / "report.html", flows, overwrite=True)
        return Page(tmp_path / "report.html")

    return write
