"""The zeros and poles of a Wiener–Hopf factorisation in the complex plane."""

from collections import Counter
from typing import Any

import numpy as np

from qsym.plots.canvas import new_axes
from qsym.queues import WienerHopf


def draw(factorization: WienerHopf, ax: Any) -> Any:
    """Each point has the colour of its side of the dividing line, and shows its multiplicity."""
    groups = {"zeros": ("o", factorization.zeros()), "poles": ("x", factorization.poles())}
    ax = new_axes(ax, (5.6, 4.2))
    lattice = factorization.on_lattice
    if lattice:
        turn = np.linspace(0, 2 * np.pi, 361)
        ax.plot(np.cos(turn), np.sin(turn), color="0.3", linewidth=1)
    else:
        ax.axvline(0, color="0.3", linewidth=1)
    sides = ("outside", "inside") if lattice else ("left", "right")
    for kind, (marker, roots) in groups.items():
        counts = Counter(complex(root) for root in roots)
        first = [z for z in counts if (abs(z) >= 1 if lattice else z.real <= 0)]
        halves = first, [z for z in counts if z not in first]
        for side, color, own in zip(sides, ("C0", "C1"), halves, strict=True):
            if own:
                style = {"color": color, "markerfacecolor": "white", "markeredgewidth": 1.5}
                ax.plot(np.real(own), np.imag(own), marker, label=f"{kind}, {side}", **style)
        for z, count in counts.items():
            if count > 1:
                ax.annotate(count, (z.real, z.imag), (5, 5), textcoords="offset points", size=9)
    variable = "z" if lattice else "s"
    ax.set(xlabel=rf"$\mathrm{{Re}}\,{variable}$", ylabel=rf"$\mathrm{{Im}}\,{variable}$")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
