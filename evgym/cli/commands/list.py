from evgym.cli import options


def command(as_json: options.Json = False) -> None:
    """Show the bundled configs, tariffs and policies."""
    from evgym.core.registry import bundled_configs, bundled_tariffs, families
    from evgym.core.storage import to_json
    from evgym.envs.common.config import load_config
    from evgym.evaluation.policy import policy_references
    from evgym.tariffs.loading import load_tariff

    configs = {name: load_config(name) for name in bundled_configs()}
    described = {
        family.name: {name: config.description for name, config in configs.items() if config.family is family}
        for family in families().values()
    }
    policies = {family.name: list(policy_references(family)) for family in families().values()}
    tariffs = {name: load_tariff(name).name for name in bundled_tariffs()}
    if as_json:
        environments = {
            name: {"id": family.env_id, "configs": described[name], "policies": policies[name]}
            for name, family in families().items()
        }
        print(to_json({"environments": environments, "tariffs": tariffs}), end="")
        return
    for name, family in families().items():
        print(family.env_id, *_lines(described[name]), f"  policies: {', '.join(policies[name])}\n", sep="\n")
    print("Tariffs", *_lines(tariffs), sep="\n")


def _lines(descriptions: dict[str, str]) -> list[str]:
    return [f"  {name:<22}{description}" for name, description in descriptions.items()]
