"""A result as people and programs read it: in the terminal, as one HTML page, as JSON and as CSV."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable
from rich.text import Text

from evgym.core.storage import RESULTS_FILE, RESULTS_FORMAT, package_versions, to_csv, to_json, write_file
from evgym.reporting.pages import Picture, Table

_LONGEST_LINE = 60


@dataclass
class Report:
    title: str
    headline: str
    """The answer, in a sentence or two. Each further line is a doubt that could change the reader's decision."""
    parts: list[Table | Picture]
    data: dict[str, Any]
    """What `--json` prints and results.json holds. It includes the full config and the seeds."""
    notes: list[str] = field(default_factory=list)
    csv_files: dict[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows by file name."""

    def record(self) -> dict[str, Any]:
        return {
            "format": RESULTS_FORMAT,
            "versions": package_versions(),
            "headline": self.headline,
            "notes": self.notes,
            **self.data,
        }

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("evgym.reporting"),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
        return templates.get_template("report.html").render(report=self, versions=self.record()["versions"])

    def save(self, folder: Path) -> None:
        for name, rows in self.csv_files.items():
            write_file(folder / name, to_csv(rows))
        write_file(folder / "report.html", self.html())
        write_file(folder / RESULTS_FILE, to_json(self.record()))

    def print(self, console: Console) -> None:
        console.print(Text(self.headline.replace("\n", "\n! "), "bold"), soft_wrap=True)
        for part in self.parts:
            if isinstance(part, Table) and part.printed:
                print_table(part, console)
        for note in self.notes:
            console.print(Text(f"• {note}"), soft_wrap=True)


def print_table(table: Table, console: Console) -> None:
    """Headers and sentences wrap. Numbers never do: a table that is too wide overflows the terminal instead."""
    shown = RichTable(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    cells = [[column.show(row) for column in table.columns] for row in table.rows]
    widths = []
    for index, column in enumerate(table.columns):
        words = [*column.label.split(), *(row[index][:_LONGEST_LINE] for row in cells)]
        widths.append(max(map(len, words), default=1) + 1)
        justify: JustifyMethod = "left" if table.is_text(column) else "right"
        shown.add_column(Text(column.label), justify=justify, width=widths[-1], overflow="fold")
    for row in cells:
        shown.add_row(*map(Text, row))
    console.print(Text(f"\n{table.title}", "bold"))
    usual_width, console.width = console.width, max(console.width, sum(widths) + len(widths))
    console.print(shown)
    console.width = usual_width
    console.print(Text(f"{table.caption}\n" if table.caption else "", "dim"), soft_wrap=True)
