"""Draw time against n from a saved run: ``python bench/plot_scale.py picture.png [run.json]``."""

import sys

import summary

GROUP = "One solve, by the number of variables"


def plot(saved, path):
    from matplotlib.figure import Figure

    curves = {}
    for benchmark in saved["benchmarks"]:
        if benchmark["group"] == GROUP:
            row = benchmark["extra_info"]
            point = row["notes"]["n"], row["seconds"]
            curves.setdefault(row["notes"]["problem"], []).append(point)
    if not curves:
        sys.exit("the run holds no benchmark of bench/test_scale.py")
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        axes.loglog(*zip(*sorted(points), strict=True), "o-", label=name)
    axes.set(xlabel="variables", ylabel="seconds for one solve")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    plot(summary.load(*sys.argv[2:3]), sys.argv[1])
