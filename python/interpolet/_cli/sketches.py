"""An answer, drawn in plain characters."""

from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._design.goals.boundary import Boundary
from .._design.goals.front import Pareto
from .._design.goals.matching import Matching
from .answer_views import matches_of, plane_of, progress_of
from .answers import Answered
from .streams import show
from .wording import written

_WIDTH = 60
_HEIGHT = 10
_CURVES = 2  # the most that are drawn


def show_sketch(answered: Answered) -> None:
    goal = answered.goal
    if isinstance(goal, Boundary):
        _show_boundary(answered)
    elif isinstance(goal, Matching):
        axis = answered.along.name if answered.along else "place"
        for match in [each for each in matches_of(answered) if not each.ticks][:_CURVES]:
            x = np.linspace(match.places[0], match.places[-1], _WIDTH)
            series = [(".", x, np.interp(x, match.places, match.best)), ("o", match.places, match.measured)]
            _show_series(f"{match.name} against {axis}: o measured, . the best fit", series)
    elif isinstance(goal, Pareto):
        first, second, *_ = goal.objectives(answered.names).columns
        x, y = answered.answer.values[:, [first, second]].T
        _show_series(f"{answered.names[second]} against {answered.names[first]}, on the front", [("o", x, y)])
    elif len(ids := answered.runs.ids):
        progress, x = progress_of(answered), np.linspace(ids[0], ids[-1], _WIDTH)
        best = progress.best[np.searchsorted(ids, x, side="right") - 1]
        _show_series(f"the best {progress.name} so far, against the runs", [("*", x, best)])


def _show_series(title: str, series: Sequence[tuple[str, Array, Array]]) -> None:
    """Each is a mark and its points. Later ones lie on top. A lone point is not worth a picture."""
    points = [np.c_[x, y][np.isfinite(y)] for _, x, y in series]
    if len(every := np.unique(np.concatenate(points), axis=0)) < 2:
        return
    low, high, cells = every.min(axis=0), every.max(axis=0), np.full((_HEIGHT, _WIDTH), " ")
    for (mark, _, _), some in zip(series, points, strict=True):
        shares = (some - low) / np.where(high > low, high - low, 1)
        columns, rows = np.rint(shares * [_WIDTH - 1, _HEIGHT - 1]).astype(int).T
        cells[rows, columns] = mark
    across, up = ([f"{end:.5g}" for end in ends] for ends in zip(low, high, strict=True))
    _show_cells(title, cells[: _HEIGHT if high[1] > low[1] else 1], across, up)


def _show_boundary(answered: Answered) -> None:
    box, plane = answered.box, plane_of(answered, (_WIDTH, _HEIGHT))
    cells = np.where(plane.is_open, "?", np.where(plane.margins > 0, "#", "."))
    corners = np.tile(plane.centre, (2, 1))
    corners[:, plane.axes] = np.transpose([line[[0, -1]] for line in plane.lines])
    names = [box.names[axis] for axis in plane.axes]
    ends = [[written(box.written_point(corner)[name]) for corner in corners] for name in names]
    title = f"{' against '.join(names[::-1])}: # the event, ? in doubt"
    _show_cells(
        title, cells.repeat(_WIDTH // cells.shape[1], axis=1), ends[0], ends[1] if ends[1:] else ["", ""]
    )


def _show_cells(title: str, cells: np.ndarray, across: Sequence[str], up: Sequence[str]) -> None:
    """The first row is the lowest. `across` and `up` label the ends of the axes."""
    margin, labels = max(map(len, up)) + 2, {0: up[0], len(cells) - 1: up[1]}
    print()
    show(title, lead="  ")
    for at in reversed(range(len(cells))):
        show("|" + "".join(cells[at]), lead=f"{labels.get(at, ''):>{margin}} ")
    show(f"{across[0]} {across[1]:>{max(cells.shape[1] - len(across[0]) - 1, 0)}}", lead=" " * (margin + 2))
