"""The four bundled families. Another package describes its own in the same way."""

from evgym.core.registry import Family

LOT = Family(
    name="lot",
    env_id="evgym/WorkplaceLot-v0",
    entry_point="evgym.envs.lot.env:LotEnv",
    vector_entry_point="evgym.envs.lot.env:LotVectorEnv",
    config_entry_point="evgym.envs.lot.config:LotConfig",
    presentation_entry_point="evgym.envs.lot.render:PRESENTATION",
    policies={
        "uncontrolled": "evgym.baselines.lot.heuristics:Uncontrolled",
        "equal-share": "evgym.baselines.lot.heuristics:EqualShare",
        "first-come": "evgym.baselines.lot.heuristics:FirstCome",
        "earliest-deadline": "evgym.baselines.lot.heuristics:EarliestDeadline",
        "least-laxity": "evgym.baselines.lot.heuristics:LeastLaxity",
        "power-cap": "evgym.baselines.lot.power_cap:PowerCap",
        "laxity-cap": "evgym.baselines.lot.power_cap:LaxityCap",
        "base-schedule": "evgym.baselines.lot.base_schedule:BaseSchedule",
        "scenario-mpc": "evgym.baselines.lot.scenario_mpc:ScenarioMpc",
        "mpc": "evgym.baselines.lot.mpc:Mpc",
        "oracle": "evgym.baselines.lot.oracle:Oracle",
        "pretrained": "evgym.agents.saved:Pretrained",
    },
    reference_policy="uncontrolled",
    on_request=("equal-share", "first-come", "earliest-deadline", "pretrained"),
    controls="evgym.agents.controls.lot:LotControls",
    study="evgym.baselines.lot.study:reproduce",
)

ASSIGNMENT = Family(
    name="assignment",
    env_id="evgym/ChargerAssignment-v0",
    entry_point="evgym.envs.assignment.env:AssignmentEnv",
    vector_entry_point="evgym.envs.assignment.env:AssignmentVectorEnv",
    config_entry_point="evgym.envs.assignment.config:AssignmentConfig",
    presentation_entry_point="evgym.envs.assignment.render:PRESENTATION",
    policies={
        "first-fit": "evgym.baselines.assignment.heuristics:FirstFit",
        "first-fit-uncontrolled": "evgym.baselines.assignment.heuristics:UncontrolledFirstFit",
        "best-fit": "evgym.baselines.assignment.heuristics:BestFit",
        "next-fit": "evgym.baselines.assignment.heuristics:NextFit",
        "worst-fit": "evgym.baselines.assignment.heuristics:WorstFit",
        "hybrid-fit": "evgym.baselines.assignment.heuristics:HybridFit",
        "reserve-fit": "evgym.baselines.assignment.heuristics:ReserveFit",
        "room-fit": "evgym.baselines.assignment.heuristics:RoomFit",
        "certainty-equivalent": "evgym.baselines.assignment.certainty:CertaintyEquivalent",
        "exact-dp": "evgym.baselines.assignment.dynamic:DynamicProgramme",
        "oracle": "evgym.baselines.assignment.oracle:Oracle",
        "pretrained": "evgym.agents.saved:Pretrained",
    },
    reference_policy="first-fit",
    on_request=("exact-dp", "pretrained"),
    controls="evgym.agents.controls.assignment:AssignmentControls",
    sizing="evgym.baselines.assignment.sizing:size",
    study="evgym.baselines.assignment.study:reproduce",
)

OCTOPUS = Family(
    name="octopus",
    env_id="evgym/Octopus-v0",
    entry_point="evgym.envs.octopus.env:OctopusEnv",
    vector_entry_point="evgym.envs.octopus.env:OctopusVectorEnv",
    config_entry_point="evgym.envs.octopus.config:OctopusConfig",
    presentation_entry_point="evgym.envs.octopus.render:PRESENTATION",
    policies={
        "uncontrolled": "evgym.baselines.octopus.heuristics:Uncontrolled",
        "first-come": "evgym.baselines.octopus.heuristics:FirstCome",
        "early": "evgym.baselines.octopus.protocol:Early",
        "valley-filling": "evgym.baselines.octopus.protocol:ValleyFilling",
        "augmented": "evgym.baselines.octopus.protocol:Augmented",
        "central": "evgym.baselines.octopus.central:Central",
        "oracle": "evgym.baselines.octopus.oracle:Oracle",
        "pretrained": "evgym.agents.saved:Pretrained",
    },
    reference_policy="uncontrolled",
    same_hardware_policy="first-come",
    on_request=("pretrained",),
    controls="evgym.agents.controls.octopus:OctopusControls",
    sizing="evgym.baselines.octopus.sizing:size",
    study="evgym.baselines.octopus.study:reproduce",
)

SHARING = Family(
    name="sharing",
    env_id="evgym/EnergySharing-v0",
    entry_point="evgym.envs.sharing.env:SharingEnv",
    vector_entry_point="evgym.envs.sharing.env:SharingVectorEnv",
    config_entry_point="evgym.envs.sharing.config:SharingConfig",
    presentation_entry_point="evgym.envs.sharing.render:PRESENTATION",
    policies={
        "no-sharing": "evgym.baselines.sharing.heuristics:NoSharing",
        "rule-based": "evgym.baselines.sharing.heuristics:RuleBased",
        "expected-value": "evgym.baselines.sharing.controllers:ExpectedValue",
        "saa": "evgym.baselines.sharing.controllers:SampleAverage",
        "mpc": "evgym.baselines.sharing.controllers:RollingHorizon",
        "hedged-mpc": "evgym.baselines.sharing.controllers:HedgedRollingHorizon",
        "oracle": "evgym.baselines.sharing.oracle:Oracle",
        "pretrained": "evgym.agents.saved:Pretrained",
    },
    reference_policy="no-sharing",
    on_request=("pretrained",),
    controls="evgym.agents.controls.sharing:SharingControls",
    study="evgym.baselines.sharing.study:reproduce",
)

BUNDLED = {family.name: family for family in (LOT, ASSIGNMENT, OCTOPUS, SHARING)}
