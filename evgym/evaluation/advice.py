"""A comparison's headline: the policy that it advises, and whatever could change the reader's mind."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from evgym.evaluation import yearly
from evgym.evaluation.paired import ORACLE, PairedEpisodes

Row = Mapping[str, Any]
_LEAST_SAVING = 0.005  # in money
_WORTH_A_DOUBT = 0.02  # a share of the energy
_GENERATED_EXCESS = 0.05  # a generator draws needs and stays apart, so a few needs never fit
_DECISIVE_PRICE = 2  # the price of unmet energy decides if the saving is gone at this many times it


def recommended(result: PairedEpisodes) -> str | None:
    """The cheapest policy that a site could run, that serves its drivers, and that saves anything."""
    return next((name for name in cheaper_policies(result) if not _failing(result, result.figures[name])), None)


def cheaper_policies(result: PairedEpisodes) -> list[str]:
    """Those that a site could run and that cost less than the reference, the cheapest first."""
    saving = {name: row["saving"] for name, row in result.figures.items() if name not in result.clairvoyant}
    return sorted((name for name in saving if saving[name] > _LEAST_SAVING), key=lambda name: -saving[name])


def headline(result: PairedEpisodes) -> str:
    """The answer, then one line for each doubt."""
    advised = recommended(result)
    answer = _advice(result, advised) if advised else _no_advice(result)
    answer = " ".join([answer, *_worths(result)])
    return "\n".join([answer, *_service_doubts(result, advised), *yearly.doubts(result), *result.doubts])


def _worths(result: PairedEpisodes) -> Iterator[str]:
    times, period = (yearly.MONTHS, "a year") if result.months else (1, "an episode")
    for subject, policy, without in result.contrasts:
        worth, low, high = (times * each for each in result.difference(without, policy))
        interval = "" if math.isnan(low) else f" (95% interval {_money(low)} to {_money(high)})"
        chance = ", which is within chance" if low <= 0 <= high else ""
        amount = f"{_money(abs(worth))} {result.config.currency} {period}"
        if worth > 0:
            yield f"{subject} is worth {amount} to {policy}{interval}{chance}."
        else:
            yield f"{subject} does not help here: {policy} costs {amount} more with it than without{chance}."


def _least_share(result: PairedEpisodes) -> float | None:
    """Of the need, which a policy must deliver. Only environments that count each driver have the setting."""
    return getattr(result.config, "least_delivered_share", None)


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 10 else f"{amount:,.2f}"


def _failing(result: PairedEpisodes, row: Row) -> str:
    """How a policy fails its drivers, if it does."""
    least, faults = _least_share(result), []
    if least is not None and row["delivered_share"] < least:
        faults.append(
            f"delivers only {math.floor(1000 * row['delivered_share']) / 1000:.1%} of the energy that drivers need"
        )
    if drivers := round(row.get("got_nothing", 0) * len(result.seeds)):
        faults.append(f"leaves {drivers:,} driver{'s' * (drivers > 1)} with nothing{_in_all(result)}")
    return " and ".join(faults)


def _in_all(result: PairedEpisodes) -> str:
    count = len(result.seeds)
    return f" in {count} {'months' if result.months else 'episodes'}" if count > 1 else ""


def _advice(result: PairedEpisodes, name: str) -> str:
    config, row = result.config, result.figures[name]
    reference, currency = config.family.reference_policy, config.currency
    usual, remark = result.figures[reference], config.family.presentation.remark(row)
    if _least_share(result) is None:
        share = f" ({row['saving'] / abs(usual['cost']):.0%})" if usual["cost"] else ""
        return (
            f"Of the policies that a site could run, {name} costs least: {row['cost']:,.0f} {currency} an episode, "
            f"{row['saving']:,.0f}{share} less than {reference}. {remark}"
        ).strip()
    times, period = (yearly.MONTHS, "a year") if result.months else (1, "an episode")
    saved, low, high = (times * row[f"bill_saving{end}"] for end in ("", "_low", "_high"))
    details = (
        [f"{abs(row['bill_saving'] / usual['bill']):.0%} of {_money(times * usual['bill'])}"] if usual["bill"] else []
    )
    if not math.isnan(low):
        low, high = (low, high) if saved >= 0 else (-high, -low)
        details.append(f"95% interval {_money(low)} to {_money(high)}")
    in_brackets = f" ({'; '.join(details)})" if details else ""
    return (
        f"{name} is recommended. Against {reference} charging, it {'lowers' if saved >= 0 else 'raises'} the bill by "
        f"{_money(abs(saved))} {currency} {period}{in_brackets}. {remark} "
        f"With unmet energy and other costs priced in, it saves {_money(times * row['saving'])} {currency}."
    )


def _no_advice(result: PairedEpisodes) -> str:
    config, reference = result.config, result.config.family.reference_policy
    usual = f"{reference}, at {result.figures[reference]['cost']:,.0f} {config.currency} "
    usual += "a month" if result.months else "an episode"
    if cheaper_policies(result):
        return f"No policy is recommended: none of these both serves the drivers and costs less than {usual}."
    if set(result.figures) - set(result.clairvoyant) == {reference}:
        return f"No policy that a site could run was compared with {usual}."
    return f"There is nothing to save with these policies: none that a site could run costs less than {usual}."


def _service_doubts(result: PairedEpisodes, advised: str | None) -> Iterator[str]:
    figures, usual = result.figures, result.figures[result.config.family.reference_policy]
    cheaper = cheaper_policies(result)
    for name in cheaper[: cheaper.index(advised) if advised else None]:
        yield f"{name} costs less, but {_failing(result, figures[name])}."
    if advised and figures[advised]["saving_low"] <= 0:
        yield "The saving varies so much that it may be none."
    if _least_share(result) is None:
        return
    if not advised and (failing := _failing(result, usual)):
        yield (
            f"Even {result.config.family.reference_policy} charging {failing}, so the site's limits are too tight. "
            f"Its bill alone is {usual['bill']:,.0f} {result.config.currency}."
        )
    yield from _price_doubts(result, advised)
    if turned_away := round(usual.get("turned_away", 0) * len(result.seeds)):
        of_all = f" of {usual['arrivals'] * len(result.seeds):,.0f}" if "arrivals" in usual else ""
        yield f"{turned_away:,}{of_all} drivers{_in_all(result)} are turned away, since every charger is taken."
    left_out = 1 - usual["need_kwh"] / usual["requested_kwh"] if usual.get("requested_kwh") else 0
    if left_out > (_WORTH_A_DOUBT if getattr(result.config, "sessions", None) else _GENERATED_EXCESS):
        yield (
            f"{left_out:.0%} of the energy that drivers ask for is left out of the need: "
            "they find no charger, or leave before these chargers could deliver it."
        )


def _price_doubts(result: PairedEpisodes, advised: str | None) -> Iterator[str]:
    config, figures = result.config, result.figures
    usual, price = figures[config.family.reference_policy], getattr(config, "unmet_price_per_kwh", None)
    if price is None or getattr(config, "penalty", "linear") != "linear":
        return
    setting = f"unmet_price_per_kwh, now {price:g} {config.currency}"
    judged = [figures[name] for name in ([ORACLE] if ORACLE in figures else cheaper_policies(result)[:1])]
    other_hardware = config.family.reference_policy if config.family.same_hardware_policy else None
    possible = max((row["delivered_share"] for name, row in figures.items() if name != other_hardware), default=0)
    enough = min(_least_share(result) or 0, possible - _WORTH_A_DOUBT)
    if any(row["delivered_share"] < enough for row in judged):
        yield f"The price of a missing kWh decides this answer ({setting}): it pays not to charge. Raise it."
    elif advised and (unmet_kwh := figures[advised]["unmet_kwh"] - usual["unmet_kwh"]) > 0:
        break_even = price + figures[advised]["saving"] / unmet_kwh
        if break_even < _DECISIVE_PRICE * max(price, 0.5):
            yield f"The saving is gone if a missing kWh is worth {break_even:.2f} {config.currency} ({setting})."
