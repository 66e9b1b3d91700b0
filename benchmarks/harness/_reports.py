"""Tables, pictures, and races, which are both."""

import contextlib

import numpy as np

from benchmarks.harness._running import is_installed


def print_header(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells):
    texts = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


@contextlib.contextmanager
def picture(path, n_panels, n_rows=1, **options):
    """Yield the axes of a figure, and save it if there is a `path`."""
    from matplotlib.figure import Figure

    n_columns = -(-n_panels // n_rows)
    size = max(3.4 * n_columns + 1, 6.5), 3 * n_rows + 0.8
    figure = Figure(size, layout="constrained")
    panels = figure.subplots(n_rows, n_columns, squeeze=False, **options).ravel()
    yield panels
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    if path:
        figure.savefig(path, dpi=110)


def show_races(races, unit, path, goal="runs solved"):
    """Print each race, and draw the share that is solved against the cost.

    `races` maps a title to each solver's costs, which are infinite where it failed.
    Ours comes first, and the name of a control begins with "control".
    """
    for title, costs in races.items():
        print_header(title, goal, "share", f"median {unit}")
        for name, own in costs.items():
            solved = np.isfinite(own)
            count = f"{solved.sum()} of {len(own)}"
            print_row(name, count, solved.mean(), np.median(own))
    if path and is_installed("matplotlib", "the picture"):
        _draw_races(races, unit, path, goal)


def _draw_races(races, unit, path, goal):
    names, lines = list({name: 0 for costs in races.values() for name in costs}), {}
    with picture(path, len(races), 1 + (len(races) > 3), sharey=True) as panels:
        for ax, (title, costs) in zip(panels, races.items(), strict=False):
            every = np.concatenate(list(costs.values()))
            end = 1.2 * every[np.isfinite(every)].max(initial=0) or 1
            for name, own in costs.items():
                solved, k = np.sort(own)[: np.isfinite(own).sum()], names.index(name)
                shares = np.arange(len(solved) + 1) / len(own)
                (lines[name],) = ax.step(
                    np.append(solved, end),
                    shares,
                    label=name,
                    color="black" if k == 0 else f"C{k - 1}",
                    linewidth=2.5 if k == 0 else 1.3,
                    linestyle="--" if name.startswith("control") else "-",
                )
            ax.set(title=title, xlabel=unit, xscale="log", ylim=(0, 1.02))
            ax.grid(alpha=0.25)
            if ax.get_subplotspec().is_first_col():
                ax.set(ylabel=f"share of {goal}")
        place = {"loc": "outside lower center", "ncols": 3, "frameon": False}
        ax.figure.legend(handles=list(lines.values()), **place)
