"""Classical trajectories on the gradient of a function."""

from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.search.rounds._waves import WaveRound


class GradientTrajectories(WaveRound):
    """A few trajectories in a window, then a descent from the best."""

    name = "SemiclassicalQHD"

    def run(self) -> None:
        context, view = self._context, self._next_view()
        window = view.window(context.best(view), size := self._window_size(view))
        qhd = context.fit(SemiclassicalQHD, window, n_shots=8, n_steps=100)
        context.descend_on(view, view.to_axes(qhd.x_), size / 50)
