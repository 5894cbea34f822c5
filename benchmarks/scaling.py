"""`python -m benchmarks.scaling` draws time against N for the manual, and prints peak memory."""

from pathlib import Path

from matplotlib.figure import Figure

import exactperm as ep
from benchmarks.harness import agreement, peak_memory, timed
from benchmarks.sums import in_coin, in_scipy, normal_data

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "scaling.png"
SIZES = (5, 8, 12, 15, 18, 22, 26, 30, 50, 100, 200, 300, 1000, 5000, 50_000, 500_000)
PANELS = {
    "Wilcoxon, no ties": ("wilcoxon", None),
    "Wilcoxon, rounded to 0.1": ("wilcoxon", 1),
    "Savage, no ties": ("savage", None),
}
# A peer is not given a larger problem once it has taken this long.
PATIENCE = 3.0
# At 1,000+1,000 its exact method overflows to NaN.
LARGEST_FOR_SCIPY = 300
MEMORY = {
    "Mood 5+5": "ep.two_sample(*normal(size=(2, 5)), 'mood')",
    "Savage 17+17, enumerated": (
        "ep.two_sample(*normal(size=(2, 17)), 'savage', method='enumerate')"
    ),
    "Savage 5,000+5,000, bounded": "ep.two_sample(*normal(size=(2, 5000)), 'savage')",
    "Wilcoxon 500,000+500,000, tied": "ep.two_sample(*normal(size=(2, 500_000)).round(1))",
    "Wilcoxon 500,000+500,000, no ties": "ep.two_sample(*normal(size=(2, 500_000)))",
    "Kruskal-Wallis, 3 groups of 20": "ep.k_sample(list(normal(size=(3, 20)).round(1)))",
}


def curves(statistic, digits):
    """Each program's (N, seconds) points."""

    def ours(x, y):
        return ep.two_sample(x, y, statistic, two_sided="distance")

    peers = {"coin, exact": lambda data: in_coin(statistic, *data(1), seconds=25)}
    if statistic == "wilcoxon":
        peers["SciPy, normal approximation"] = lambda data: timed(in_scipy("asymptotic"), data, 3)
        if digits is None:
            peers["SciPy, exact"] = lambda data: timed(in_scipy("exact"), data, 3)
    points = {name: [] for name in ("exactperm, exact", "exactperm, bounded", *peers)}
    for size in SIZES:
        data = normal_data(size, digits)
        seconds, result = timed(ours, data, 3)
        points[f"exactperm, {result.guarantee}"].append((2 * size, seconds))
        for name, peer in list(peers.items()):
            seconds, pvalue = peer(data)
            if seconds:
                points[name].append((2 * size, seconds))
            if name.endswith("exact"):
                agreement(result.pvalue, pvalue, rtol=1e-6)
            is_last = name == "SciPy, exact" and size == LARGEST_FOR_SCIPY
            if is_last or seconds is None or seconds > PATIENCE:
                del peers[name]
    return points


def main():
    figure = Figure(figsize=(11, 4), layout="constrained")
    colours, lines = {}, {}
    for ax, (title, case) in zip(figure.subplots(1, 3, sharey=True), PANELS.items(), strict=True):
        for name, points in curves(*case).items():
            if points:
                colour = colours.setdefault(name, f"C{len(colours)}")
                style = ":" if "approximation" in name else "-o"
                (lines[name],) = ax.loglog(*zip(*points, strict=True), style, color=colour, ms=3)
        ax.set(title=title, xlabel="N, in two equal samples")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("seconds")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(PICTURE, dpi=90)
    print("| work | peak memory of the process |\n|---|--:|")
    for work, statement in MEMORY.items():
        print(f"| {work} | {peak_memory(statement) / 2**20:.0f} MiB |")


if __name__ == "__main__":
    main()
