"""The benchmarks. A line here adds one to the runs and to the page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import evgym
from evgym.envs.common.config import EnvConfig

PRETRAINED, TRAINED, UNTRAINED = AGENTS = ("pretrained", "trained", "untrained")


@dataclass(frozen=True)
class Benchmark:
    name: str
    episodes: int = 10
    """Their seeds count from 0."""
    version: int = 1
    """Raise it when the episodes, or what an action costs in them, change."""
    base: str | None = None
    """The bundled config, if `name` is not one."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    records: str | None = None
    """The file of a real site's sessions."""
    about: str | None = None
    """Replaces the config's description."""
    paper: str | None = None
    """The paper's method. A benchmark that names one is in the README."""
    more: tuple[str, ...] = ()
    """Baselines beyond the config's usual ones."""
    steps: int | None = None
    """The budget of the agent `trained`. Without it or `agent_of`, there is none."""
    agent_of: str | None = None
    """Another benchmark, higher in the table, whose `trained` runs here."""

    @property
    def id(self) -> str:
        return f"{self.name}-v{self.version}"

    @property
    def arguments(self) -> str:
        """The config, as the command line takes it."""
        words = [self.base or self.name, *([f"--sessions {self.records}"] if self.records else [])]
        return " ".join([*words, *(f"--set {key}={value}" for key, value in self.settings.items())])

    def config(self, records_folder: Path) -> EnvConfig:
        sessions = {"sessions.file": records_folder / self.records} if self.records else {}
        return evgym.load_config(self.base or self.name, {**sessions, **self.settings})

    def policies(self, config: EnvConfig) -> list[str]:
        """The reference comes first."""
        agents = [name for name in AGENTS if name != TRAINED or self.steps or self.agent_of]
        return list(dict.fromkeys([config.family.reference_policy, *config.usual_policies, *self.more, *agents]))


def _acn(site: str, where: str, **more: Any) -> Benchmark:
    about = f"August 2019 at {where}, with the baselines fitted on May to July"
    return Benchmark(site, 1, base="lot-month", records=f"acn_{site}_2019_may_aug.csv.gz", about=about, **more)


BENCHMARKS = (
    Benchmark("lot-month", 20, paper="scenario-mpc", steps=10_000_000),
    Benchmark("assignment", 30, paper="worst-fit", steps=15_000_000),
    Benchmark("octopus", 30, paper="valley-filling"),
    Benchmark("octopus-realtime", paper="valley-filling", steps=2_000_000),
    Benchmark("sharing", paper="saa", steps=2_000_000),
    Benchmark("lot", 30),
    Benchmark("lot-tight", more=("equal-share", "first-come", "earliest-deadline")),
    Benchmark("lot-declared"),
    Benchmark("lot-full", base="lot", settings={"information": "full"}, about="`lot`, with needs and stays known"),
    Benchmark("lot-solar"),
    Benchmark("lot-drivers", 6, steps=10_000_000),
    Benchmark("octopus-500"),
    _acn("jpl", "the Jet Propulsion Laboratory's garage", steps=10_000_000),
    _acn("caltech", "Caltech's garage", agent_of="jpl"),
    Benchmark(
        "jpl-drivers",
        4,
        base="my-site",
        records="acn_jpl_drivers_2018_2019.csv.gz",
        about="May to August 2019 at the Jet Propulsion Laboratory, month by month, with the drivers' history",
        settings={
            "charger_kw": 6.6,
            "tariff": "pge-e19-2019",
            "replay.start": "2019-05-01",
            "replay.end": "2019-09-01",
        },
        steps=25_000_000,
    ),
)


class Penalty(NamedTuple):
    """The assumed part of an environment's cost."""

    cost: str
    """Its key in an episode's summary."""
    setting: str
    """Its price for a kWh in the config."""


PENALTIES = {
    "lot": Penalty("unmet_cost", "unmet_price_per_kwh"),
    "assignment": Penalty("refusal_cost", "refusal_price_per_kwh"),
    "octopus": Penalty("unmet_cost", "unmet_price_per_kwh"),
    "sharing": Penalty("shortage_cost", "prices.shortage_per_kwh"),
}
