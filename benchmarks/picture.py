"""The contests as a chart."""

import matplotlib
from matplotlib.figure import Figure

from .peers import Outcome

MARKERS = {"SeeMPS": "o", "quimb": "s", "teneva": "^"}


def draw(outcomes: list[Outcome], path: str) -> None:
    figure = Figure((8, 1.2 + 0.3 * len(outcomes)), layout="constrained")
    axes = figure.subplots()
    for library, marker in MARKERS.items():
        best = [outcome.best_of(library) for outcome in outcomes]
        places = [place for place, name in enumerate(best) if name]
        axes.plot([outcomes[place].ratio(best[place]) for place in places], places, marker, label=library)
    least = [outcome.contest.targets[0] for outcome in outcomes]
    axes.plot(least, range(len(outcomes)), "|", color="black", markersize=12, label="target")
    axes.set_yticks(range(len(outcomes)), [outcome.contest.name for outcome in outcomes])
    axes.set(xscale="log", xlabel="The peer's time over ttarray's, on one thread")
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ttarray"}):
        figure.savefig(path, metadata={"Date": None} if path.endswith(".svg") else None)
