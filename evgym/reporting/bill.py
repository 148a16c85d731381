"""The report of `evgym bill`."""

from evgym.data.series.model import Series
from evgym.data.series.source import SeriesSource
from evgym.reporting.pages import Column, Table
from evgym.reporting.report import Report
from evgym.tariffs.billing import bill_months, billing_notes
from evgym.tariffs.model import Tariff

_MONEY = ("energy", "demand", "fixed", "minimum", "total")


def bill_report(tariff: Tariff, source: SeriesSource, load: Series, prorate: bool) -> Report:
    bills = bill_months(tariff, load, prorate)
    months = [
        {"month": f"{bill.month:%Y-%m}"}
        | {key: getattr(bill, key) for key in ("share", "energy_kwh", "peak_kw", *_MONEY)}
        for bill in bills
    ]
    totals = {key: sum(getattr(bill, key) for bill in bills) for key in ("energy_kwh", *_MONEY)}
    totals["peak_kw"] = max(bill.peak_kw for bill in bills)
    items = [{"month": f"{bill.month:%Y-%m}", **item._asdict()} for bill in bills for item in bill.items]
    month_columns = [
        Column("month", "Month"),
        Column("energy_kwh", "kWh", ",.0f"),
        Column("peak_kw", "Peak kW", ",.1f"),
        *(Column(key, key.capitalize()) for key in _MONEY if key != "minimum" or totals["minimum"]),
    ]
    item_columns = [
        Column("month", "Month"),
        Column("name", "Charge", "s"),
        Column("quantity", "Billed", ",.1f"),
        Column("unit", "Unit", "s"),
        Column("cost", tariff.currency),
    ]
    start, end = map(load.show, load.edges_s[[0, -1]])
    return Report(
        title=f"The bill of {load.name}",
        headline=f"{totals['total']:,.2f} {tariff.currency} for {totals['energy_kwh']:,.0f} kWh from {start} to {end}, "
        f"on {tariff.name}.",
        parts=[
            Table(
                f"By month, in {tariff.currency}",
                month_columns,
                months + [{"month": "All", **totals}] * (len(bills) > 1),
            ),
            Table("By charge", item_columns, items, printed=len(bills) == 1),
        ],
        data={
            **totals,
            "currency": tariff.currency,
            "months": months,
            "items": items,
            "config": {
                "load": source.model_dump(mode="json"),
                "timezone": load.timezone,
                "prorate": prorate,
                "tariff": tariff.model_dump(mode="json", exclude_defaults=True),
            },
        },
        notes=billing_notes(tariff, load, bills, prorate),
        csv_files={"months.csv": months, "items.csv": items},
    )
