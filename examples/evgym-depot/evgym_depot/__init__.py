"""A fifth environment for evgym: a bus depot that charges overnight, at prices that are known an hour at a time."""

import evgym

FAMILY = evgym.Family(
    name="depot",
    env_id="example/Depot-v0",
    entry_point="evgym_depot.env:DepotEnv",
    vector_entry_point="evgym_depot.env:DepotVectorEnv",
    config_entry_point="evgym_depot.env:DepotConfig",
    presentation_entry_point="evgym_depot.env:PRESENTATION",
    configs="evgym_depot",
    policies={
        "uncontrolled": "evgym_depot.baselines:Uncontrolled",
        "cheapest-hours": "evgym_depot.baselines:CheapestHours",
        "oracle": "evgym_depot.baselines:Oracle",
    },
    reference_policy="uncontrolled",
)

# The entry point serves evgym's own commands. This serves gymnasium.make("evgym_depot:example/Depot-v0").
evgym.register_family(FAMILY)
