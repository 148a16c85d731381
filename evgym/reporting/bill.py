"""The report of `evgym bill`."""

from evgym.data.series.model import Series
from evgym.data.series.net import gross_kwh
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
    imported_kwh, exported_kwh, netted_kwh = gross_kwh(load)
    energy = f"{totals['energy_kwh']:,.0f} kWh"
    if exported_kwh:
        energy = f"{imported_kwh:,.1f} kWh imported and {exported_kwh:,.1f} kWh exported"
    return Report(
        title=f"The bill of {load.name}",
        headline=f"{totals['total']:,.2f} {tariff.currency} for {energy} from {start} to {end}, "
        f"on {tariff.name}.{_netting_doubt(tariff, netted_kwh)}",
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
            "imported_kwh": round(imported_kwh, 6),
            "exported_kwh": round(exported_kwh, 6),
            "netted_kwh": round(netted_kwh, 6),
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


def _netting_doubt(tariff: Tariff, netted_kwh: float) -> str:
    """The bill is that of the net load, and a utility may price an interval's imports and exports apart."""
    spreads = [
        price - energy.export_price_per_kwh
        for energy in tariff.energy
        if energy.export_price_per_kwh is not None
        for price in (energy.price_per_kwh, *(tier.price_per_kwh for tier in energy.tiers))
    ]
    if (most := netted_kwh * max(spreads, key=abs, default=0)) == 0:
        return ""
    return (
        f" Of each, {netted_kwh:,.1f} kWh cancel out within intervals; if the utility prices them apart, energy costs "
        f"up to {abs(most):,.2f} {tariff.currency} {'more' if most > 0 else 'less'}."
    )
