"""Train three seeds on each default config, run every policy on the same episodes, and rewrite docs/leaderboard.md.

    python benchmarks/leaderboard.py [--jobs N] [--ship]

Trainings and baselines' episodes are kept in runs/leaderboard, and only what is missing there is run.
Remove that folder after a change to an environment or a baseline. `--ship` makes the new agents the pretrained ones.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import evgym
from evgym.agents.report import interquartile_means
from evgym.agents.saved import AGENT_FILE, WEIGHTS_FILE
from evgym.core.storage import RESULTS_FILE, to_json, write_file
from evgym.evaluation.rollout import run_episode
from evgym.evaluation.statistics import interval
from evgym.parallel.executor import Executor

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "leaderboard.md"
KEPT = Path("runs/leaderboard")
EPISODES, SEEDS = 30, 3
STEPS = {"lot-month": 30_000_000, "assignment": 15_000_000, "octopus": 3_000_000, "sharing": 5_000_000}
RIVALS = {
    "lot-month": ("scenario-mpc", "power-cap", "mpc"),
    "assignment": ("worst-fit", "hybrid-fit"),
    "octopus": ("valley-filling",),
    "sharing": ("rule-based", "saa", "mpc"),
}
TOO_LARGE = {"exact-dp"}


def train(name: str, jobs: int) -> Path:
    folder, reference = KEPT / f"train-{name}", evgym.load_config(name).family.reference_policy
    if not (folder / RESULTS_FILE).exists():
        command = f"train {name} --steps {STEPS[name]} --seeds {SEEDS} --episodes {EPISODES} --policies {reference}"
        more = ["--jobs", str(jobs)] * (jobs > 1)
        subprocess.run(
            [sys.executable, "-m", "evgym", *command.split(), "--no-score", "--out", folder, *more], check=True
        )
    return folder


def compare(name: str, agents: dict[str, str], executor: Executor) -> evgym.Comparison:
    """Agents always run again, as they are quick. Baselines' rows are reused."""
    config, path = evgym.load_config(name), KEPT / f"{name}.json"
    rows = json.loads(path.read_text()) if path.exists() else []
    baselines = [policy for policy in config.family.policies if policy not in (*TOO_LARGE, "pretrained")]

    def run(label: str, policy: str) -> list[dict]:
        seeds = sorted(set(range(EPISODES)) - {row["seed"] for row in rows if row["policy"] == label})
        built = evgym.make_policy(policy, config) if seeds else None
        episodes = executor.map(run_episode, [(config, built, seed) for seed in seeds], f"{name}: {label}")
        return [{"policy": label, "seed": seed, **each.totals} for seed, each in zip(seeds, episodes, strict=True)]

    for policy in baselines:
        rows += run(policy, policy)
        write_file(path, to_json(rows))
    rows += [row for label, policy in agents.items() for row in run(label, policy)]
    return evgym.Comparison(config, sorted(rows, key=lambda row: row["seed"]), ["oracle"], [])


def markdown(header: list[str], rows: list[list[str]]) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def ranking(result: evgym.Comparison) -> str:
    table = result.table.filter(regex=r"^(?!seed-)", axis=0).sort_values("cost")
    delivered = "delivered_share" in table and result.config.environment != "assignment"
    rows = []
    for name, row in table.iterrows():
        mean, low, high = result.difference(str(name), "pretrained")
        half = (row.score_high - row.score_low) / 2
        rows.append(
            [
                f"**`{name}`**" if name == "pretrained" else f"`{name}`",
                f"{row.cost:,.0f}",
                f"{row.score:.3f}" + f" ± {half:.3f}" * (half > 1e-9),
                "" if name == "pretrained" else f"{mean:+,.0f} ± {(high - low) / 2:,.0f}",
                *([f"{row.delivered_share:.1%}"] if delivered else []),
                f"{row.decision_ms:,.2f}",
            ]
        )
    header = ["Policy", "Cost (USD)", "Score", "Above `pretrained` (USD)", *["Delivered"] * delivered, "Decision (ms)"]
    return markdown(header, rows)


def seeds_table(name: str, result: evgym.Comparison, folder: Path) -> str:
    costs = result.episodes.pivot(index="seed", columns="policy", values="cost")
    labels, delivered = [f"seed-{seed}" for seed in range(SEEDS)], result.config.environment == "lot"
    trained = json.loads((folder / RESULTS_FILE).read_text())["training"]["seeds"]
    rows = []
    for label, record in zip(labels, trained, strict=True):
        gaps = [(costs[label] - costs[rival]).to_numpy() for rival in RIVALS[name]]
        rows.append(
            [
                *(label, f"{record['seconds']:,.0f}", f"{result.table.score[label]:.3f}"),
                *([f"{result.table.delivered_share[label]:.1%}"] if delivered else []),
                *(f"{gap.mean():+,.0f} ± {np.ptp(interval(gap)) / 2:,.0f}" for gap in gaps),
            ]
        )
    reference, oracle = costs[result.config.family.reference_policy].to_numpy(), costs["oracle"].to_numpy()
    overall = interquartile_means(costs[labels].to_numpy().T, reference, oracle)
    untrained = (reference.mean() - trained[0]["untrained_cost"]) / (reference - oracle).mean()
    header = [
        "Agent",
        "Training (s)",
        "Score",
        *["Delivered"] * delivered,
        *(f"Above `{r}` (USD)" for r in RIVALS[name]),
    ]
    return (
        f"{markdown(header, rows)}\n\nAfter {STEPS[name] / 1e6:g} million steps, the score's interquartile mean is "
        f"{overall['score']:.3f} ({overall['score_low']:.3f} to {overall['score_high']:.3f}). "
        f"Untrained, it is {untrained:.3f}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("configs", nargs="*", default=[*STEPS, "lot"])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--ship", action="store_true")
    arguments = parser.parse_args()
    with Executor(arguments.jobs, progress=True) as executor:
        for name in arguments.configs:
            agents, folder = {"pretrained": "pretrained"}, train(name, arguments.jobs) if name in STEPS else None
            if folder:
                agents |= {f"seed-{seed}": str(folder / f"seed-{seed}") for seed in range(SEEDS)}
            if folder and arguments.ship:
                shipped = ROOT / "agents" / "pretrained" / evgym.load_config(name).environment
                shipped.mkdir(parents=True, exist_ok=True)
                for file in (AGENT_FILE, WEIGHTS_FILE):
                    shutil.copyfile(folder / file, shipped / file)
            result = compare(name, agents, executor)
            text = "\n\n".join([ranking(result), *([seeds_table(name, result, folder)] if folder else [])])
            before, _, after = re.split(rf"(<!-- {name} -->.*?<!-- end -->)", PAGE.read_text(), flags=re.DOTALL)
            write_file(PAGE, f"{before}<!-- {name} -->\n{text}\n<!-- end -->{after}")


if __name__ == "__main__":
    main()
