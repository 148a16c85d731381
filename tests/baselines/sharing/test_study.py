import numpy as np

import evgym
from evgym.baselines.sharing import sensitivity
from evgym.baselines.sharing.methods import SIZES
from evgym.baselines.sharing.sampling import draw_sample
from evgym.baselines.sharing.sensitivity import BASE, NO_LINKS, SOLAR_SCALES, VARIANTS, Variant, run_variants
from evgym.baselines.sharing.study import TABLE_2


def test_links_and_solar_lower_the_cost_of_plans_that_are_made_apart(monkeypatch):
    # A variant otherwise tries the plans of those with less, and so could not cost more than they do.
    monkeypatch.setattr(Variant, "has_less_than", lambda *_: False)
    # Plans are priced on their own sample, since two scenarios say little about fresh ones.
    monkeypatch.setattr(sensitivity, "draw_sample", lambda *given, latin: draw_sample(*given[:3], (0,), latin))
    config = evgym.load_config("sharing-sf", {"buildings": 1, "stations": 1, "building.electric_kw": 50})
    results = dict(zip(VARIANTS, run_variants(config, np.arange(2), "building-1", 2, (0, 0)), strict=True))
    cost = {variant: result.summary["cost"] for variant, result in results.items()}
    assert cost[Variant(solar=1.5)] < cost[BASE] < cost[NO_LINKS]
    for links in (0.0, 1.0):
        assert (np.diff([cost[Variant(links, solar)] for solar in SOLAR_SCALES]) < 0).all()
    assert cost[BASE] < cost[Variant(links=0.25)] < cost[NO_LINKS]
    assert results[Variant(links=0.25)].flows["sent_kw"].max() <= 25 + 1e-3 < results[BASE].flows["sent_kw"].max()
    assert not results[NO_LINKS].flows["sent_kw"].any()
    assert results[BASE].flows["import_kw"][:4, 0].any()
    assert not results[Variant(outage_start=0)].flows["import_kw"][:4, 0].any()


def test_table_2_is_compared_on_fully_linked_networks():
    base = evgym.load_config("sharing-sf")
    assert len(SIZES) == len(TABLE_2)
    for size in (SIZES[0], SIZES[10]):
        assert len(size.config(base).site.link_ends) == size.stations * size.buildings
