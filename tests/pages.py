"""Reading an HTML page as a person would: its text, tables and links."""

from html.parser import HTMLParser
from xml.etree.ElementTree import Element, SubElement

_VOID = ("meta", "link", "input", "br")


def _text(element):
    return " ".join("".join(element.itertext()).split())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.root = Element("page")
        self._open = [self.root]
        self.feed(html)
        self.text = _text(self.root.find(".//main"))
        self.links = [each.get("href") for each in self.root.iter("a")]

    def handle_starttag(self, tag, attributes):
        element = SubElement(self._open[-1], tag, {name: value or "" for name, value in attributes})
        if tag not in _VOID:
            self._open.append(element)

    def handle_endtag(self, tag):
        assert self._open.pop().tag == tag, f"</{tag}> closes another element"

    def handle_data(self, data):
        SubElement(self._open[-1], "#text").text = data

    def texts(self, tag, style=None):
        return [
            _text(each) for each in self.root.iter(tag) if not style or style in each.get("class", "").split()
        ]

    def link(self, text):
        return next(each.get("href") for each in self.root.iter("a") if _text(each) == text)

    def tables(self, heading):
        """The rows of each table that has a column with this heading."""
        return [
            [[_text(cell) for cell in row.iter("td")] for row in table.find("tbody").iter("tr")]
            for table in self.root.iter("table")
            if heading in map(_text, table.iter("th"))
        ]

    def table(self, heading):
        return self.tables(heading)[0]

    @property
    def concerns(self):
        lists = (each for each in self.root.iter("ul") if each.get("class") == "concerns")
        return [_text(item) for each in lists for item in each.iter("li")]
