"""Whether `tracking` means that the truth is inside the ellipse, and every finding is true.

python -m benchmarks.sites [--sites 100] [--first-seed 1000] [--each]

Develop on seeds below 1000. Report on seeds whose sites have not been looked into.
"""

import argparse
import json
import re
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks.sites.faults import FAULTS, add_faults
from benchmarks.sites.layouts import draw_site
from lbekf_ros import parse_fleet
from lbekf_ros.offline.scoring.metrics import nees, nees_bound_95
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

DURATION_S, SCORED_AFTER_S = 60.0, 10.0
_HELD_SHARE = 0.85
_WRONG_M, _WRONG_SIGMAS = 0.5, 5.0  # A pose that is further off than both is confidently wrong.


@dataclass(frozen=True)
class Result:
    """Of one site. The counts are of robots' steps after `SCORED_AFTER_S`."""

    seed: int
    kind: str
    faults: list[str]
    poses: int
    tracking: int
    inside: int
    wrong: int
    nees_per_dof: float
    false_findings: list[str]

    @property
    def holds(self) -> bool:
        """Whether its ellipses hold the truth. Only with misnamed radios may it have none."""
        if not self.tracking:
            return "misnamed_radios" in self.faults
        return self.inside >= _HELD_SHARE * self.tracking


def run_site(seed: int, duration_s: float = DURATION_S) -> Result:
    random = np.random.default_rng(seed)
    add_faults(site := draw_site(random), random)
    true, declared = (parse_fleet(json.dumps(document)) for document in (site.true, site.declared))
    run, steps, findings = SimulatedRun(scenario_of(true), seed, declared=declared), [], {}
    for number, step in enumerate(run.run(duration_s)):
        steps += [step] * (step.truth.time > SCORED_AFTER_S)
        if number % 10 == 0:
            findings |= dict.fromkeys(run.localizer.health().findings)
    errors = np.concatenate([step.errors for step in steps])
    scores = nees(errors, np.concatenate([step.covariances for step in steps]))
    wrong = (np.linalg.norm(errors, axis=1) > _WRONG_M) & (scores > _WRONG_SIGMAS**2)
    return Result(
        seed,
        site.kind,
        site.faults,
        poses=len(steps) * len(site.robots),
        tracking=len(scores),
        inside=int(np.sum(scores <= nees_bound_95(errors.shape[1]))),
        wrong=int(wrong.sum()),
        nees_per_dof=scores.mean() / errors.shape[1] if len(scores) else np.nan,
        false_findings=[
            text for text in findings if not any(re.search(p, text) for p in site.true_findings)
        ],
    )


def row(name: str, results: list[Result]) -> str:
    poses, tracking, wrong = np.sum([(r.poses, r.tracking, r.wrong) for r in results], axis=0)
    return (
        f"| {name} | {len(results)} | {sum(r.holds for r in results)} "
        f"| {sum(bool(r.false_findings) for r in results)} | {wrong / max(tracking, 1):.2%} "
        f"| {np.nanmedian([r.nees_per_dof for r in results]):.2f} | {tracking / poses:.0%} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--each", action="store_true", help="also describe every site that misses")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.sites)
    results = Parallel(arguments.jobs)(delayed(run_site)(s) for s in tqdm(seeds, disable=None))
    print("| with | sites | 85% inside | a false finding | confidently wrong | NEES | tracking |")
    print("|---" * 7 + "|")
    print(row("any fault", results))
    for name in FAULTS:
        if having := [result for result in results if name in result.faults]:
            print(row(name.replace("_", " "), having))
    for r in results if arguments.each else ():
        if r.wrong or r.false_findings or not r.holds:
            counts = f"{r.inside} inside and {r.wrong} wrong of {r.tracking}"
            print(f"{r.seed} {r.kind}, {', '.join(r.faults)}: {counts}", *r.false_findings[:1])


if __name__ == "__main__":
    main()
