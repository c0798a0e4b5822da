"""Draws the bridge's figures."""
import statistics

import matplotlib
from matplotlib.figure import Figure

from report import percentile


def draw(report, file):
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "savi", "font.size": 9})
    tables = {title.removeprefix("Bridge: "): table for title, table in report.tables.items() if "Bridge: " in title}
    figure = Figure(figsize=(9, 1.6 * len(tables)), layout="constrained")
    for axes, (title, table) in zip(figure.subplots(len(tables) // 2, 2, sharey=True).flat, tables.items()):
        medians = [statistics.median(samples) for samples in table.values()]
        limit = 1.3 * max(median for median in medians if median < 4 * medians[0])
        axes.barh(list(table), medians, color=["#0b6bcb" if "savi" in name else "#a8adb3" for name in table])
        for row, (median, samples) in enumerate(zip(medians, table.values())):
            low, high = percentile(samples, 0.25), percentile(samples, 0.75)
            axes.plot([low, high], [row, row], color="black", linewidth=1)
            axes.text(high if median < limit else limit, row, f" {median:,.0f} ", va="center",
                      ha="left" if median < limit else "right")
        axes.set(title=title, xlim=(0, limit), ylim=(len(table) - 0.4, -0.6))
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("ns for each frame, sender included: median and quartiles. Lower is better", fontsize=9)
    figure.savefig(file, metadata={"Date": None} if str(file).endswith(".svg") else None)
