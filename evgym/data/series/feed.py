"""The resources in a Green Button XML feed, as they are written. No entity or outside file is ever resolved."""

import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from evgym.core.errors import DataError
from evgym.core.text import MAX_NESTING, too_deep
from evgym.data.tables.table import MAX_ROWS

MAX_ELEMENTS = 40_000_000
READING_PARTS = ("start", "duration", "value", "quality", "line")
_KINDS = {"usagepoint", "meterreading", "readingtype", "intervalblock", "localtimeparameters"}
_SOUND_QUALITIES = {"0", "14", "17", "18", "19"}  # valid, raw, validated, verified, revenue quality
_LONGEST_TEXT = 1000


@dataclass
class Entry:
    title: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    """By relation: self, up or related."""


@dataclass
class Resource:
    kind: str
    entry: Entry
    line: int
    fields: dict[str, str] = field(default_factory=dict)
    """The text of inner elements, by their names in lower case."""
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """`READING_PARTS` of each interval reading in turn, NaN where one is missing."""


def is_xml(opening: str) -> bool:
    return re.match(r"\s*<[?!a-z]", opening, re.I) is not None and not re.search(r"<(html|table)\b", opening, re.I)


class _Collector:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.resources: list[Resource] = []
        self.entry = Entry()
        self.resource: Resource | None = None
        self.reading: dict[str, float] | None = None
        self.depth = self.resource_depth = self.elements = self.readings = 0
        self.text = ""
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.add_text

    def error(self, problem: str) -> DataError:
        return DataError(f"{self.path}, line {self.parser.CurrentLineNumber}: {problem}")

    def refuse_doctype(self, *_: object) -> None:
        raise self.error("it has a DOCTYPE, which can define entities. Green Button files have none: remove it.")

    def add_text(self, text: str) -> None:
        self.text = (self.text + text).lstrip()[:_LONGEST_TEXT]

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self.text = tag.rpartition(":")[2].lower(), ""
        self.depth += 1
        self.elements += 1
        self.readings += name == "intervalreading"
        if self.depth > MAX_NESTING:
            raise too_deep(self.path)
        if self.elements > MAX_ELEMENTS or max(self.readings, len(self.resources)) > MAX_ROWS:
            raise DataError(
                f"{self.path} has more than the limit of {MAX_ROWS:,} readings or {MAX_ELEMENTS:,} XML elements. "
                "Download a shorter period."
            )
        if name == "intervalreading":
            if not self.resource or self.resource.kind != "intervalblock":
                raise self.error("an IntervalReading is outside any IntervalBlock. Download the file again.")
            self.reading = {"line": self.parser.CurrentLineNumber, "quality": 0}
        elif self.resource:
            return
        elif name in _KINDS:
            self.resource, self.resource_depth = Resource(name, self.entry, self.parser.CurrentLineNumber), self.depth
            self.resources.append(self.resource)
        elif name == "entry":
            self.entry = Entry()
        elif name == "link":
            # Some feeds mix whole addresses and relative ones.
            href = attributes.get("href", "").strip().lower().rpartition("/resource/")[2].strip("/")
            self.entry.links.setdefault(attributes.get("rel", "").strip(), []).append(href)

    def end(self, tag: str) -> None:
        name, text, self.text = tag.rpartition(":")[2].lower(), self.text.strip(), ""
        if self.resource is None:
            if name == "title":
                self.entry.title = " ".join(text.split())
        elif self.depth == self.resource_depth:
            self.resource = None
        elif self.reading is None:
            if text and len(self.resource.fields) < _LONGEST_TEXT:
                self.resource.fields.setdefault(name, text)
        elif name == "intervalreading":
            self.resource.readings.extend(self.reading.get(part, float("nan")) for part in READING_PARTS)
            self.reading = None
        elif name == "quality":
            self.reading[name] += text not in _SOUND_QUALITIES
        elif name in READING_PARTS and text:
            if not re.fullmatch(r"[-+]?(\d{1,18}\.?\d*|\.\d+)([eE][-+]?\d\d?)?", text):
                raise self.error(f"the {name} '{text[:30]}' is no number. Correct it, or download the file again.")
            self.reading[name] = float(text)
        self.depth -= 1


def read_feed(path: Path, text: str) -> list[Resource]:
    collector = _Collector(path)
    try:
        # The text is decoded already, and a declaration after an empty line would be an error.
        collector.parser.Parse(re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text, count=1), True)
    except expat.ExpatError as error:
        raise DataError(
            f"{path}, line {error.lineno}: this is not valid XML ({expat.ErrorString(error.code)}). Download it again."
        ) from None
    return collector.resources
