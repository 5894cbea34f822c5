"""`python -m crosscheck [SEED]`: exits with 1 if exact arithmetic ever decides against us."""

import math
import resource
import shutil
import subprocess
import sys
from collections import Counter, defaultdict

import numpy as np

from crosscheck.correlation import KINDS as CORRELATIONS
from crosscheck.problems import KINDS as SAMPLES
from crosscheck.tables import KINDS as TABLES

KINDS = SAMPLES | CORRELATIONS | TABLES
R_SECONDS, R_BYTES = 1800, 6 * 2**30
OUTCOMES = ("agree", "peer differs from the truth", "no answer from the peer", "ours is wrong")


def answers_from_r(expressions):
    if not shutil.which("Rscript"):
        return [math.nan] * len(expressions)
    program = "number <- function(p) tryCatch(as.numeric(p), error = function(e) NaN)\n"
    program += "say <- function(p) cat(sprintf('%.17g\\n', number(p)))\n"
    program += "".join(f"say({expression})\n" for expression in expressions)
    done = subprocess.run(
        ["Rscript", "-"],
        input=program,
        capture_output=True,
        text=True,
        check=True,
        timeout=R_SECONDS,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (R_BYTES, R_BYTES)),
    )
    return [math.nan if line == "NA" else float(line) for line in done.stdout.split()]


def outcome(problem, theirs):
    ours = problem.ours()
    if ours.guarantee == "exact" and math.isclose(ours.pvalue, theirs, rel_tol=1e-9):
        return "agree"
    truth = float(problem.truth())
    if ours.guarantee != "exact" or not math.isclose(ours.pvalue, truth, rel_tol=1e-10):
        print(f"WRONG: {ours.pvalue} for {truth} from {problem.ours}")
        return "ours is wrong"
    return "no answer from the peer" if math.isnan(theirs) else "peer differs from the truth"


def main(seed=0):
    rng = np.random.default_rng(int(seed))
    problems = [kind(rng) for kind, count in KINDS.items() for _ in range(count)]
    in_r = [problem for problem in problems if isinstance(problem.theirs, str)]
    answered = list(zip(in_r, answers_from_r([problem.theirs for problem in in_r]), strict=True))
    answered += [(problem, problem.theirs()) for problem in problems if callable(problem.theirs)]
    tally, examples = defaultdict(Counter), {}
    for problem, theirs in answered:
        found = outcome(problem, theirs)
        tally[problem.peer][found] += 1
        if found == OUTCOMES[1]:
            name = next((a for a in problem.ours.args if isinstance(a, str)), "paired")
            examples.setdefault((problem.peer, name), []).append((problem, theirs))
    print("| peer |", " | ".join(OUTCOMES), "|\n|---|--:|--:|--:|--:|")
    for peer, counts in tally.items():
        print(f"| {peer} |", " | ".join(str(counts[name]) for name in OUTCOMES), "|")
    for (peer, name), cases in examples.items():
        problem, theirs = cases[0]
        print(f"\n{peer}, {name}, {len(cases)} in all, such as {theirs} for {problem.truth()}:")
        print(" ", problem.ours.args, problem.ours.keywords)
    return any(counts["ours is wrong"] for counts in tally.values())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
