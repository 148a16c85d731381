"""A paper's figures beside ours, as `evgym reproduce` gives them."""

from collections.abc import Sequence
from typing import TypedDict

from evgym.reporting.pages import Column, Table


class Row(TypedDict):
    quantity: str
    paper: float | str | None
    ours: float | str | None


def row(quantity: str, paper: float | str | None, ours: float | str | None) -> Row:
    """A figure is text where the paper gives only a direction, or where a run has no solution."""
    return {"quantity": quantity, "paper": paper, "ours": ours}


def beside_the_paper(rows: Sequence[Row], title: str = "Beside the paper", style: str = ",.2f") -> Table:
    columns = [Column("quantity", "Quantity"), Column("paper", "Paper", style), Column("ours", "Ours", style)]
    return Table(title, columns, rows)
