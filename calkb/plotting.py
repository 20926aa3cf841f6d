"""Create and save matplotlib figures. Needs the `plot` extra."""

from __future__ import annotations

import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, overload

from calkb.errors import InvalidFact
from calkb.files.outputs import PathLike, atomic_output, check_output, require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")


def check_plot(path: PathLike | None, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    require_extra("plot", "matplotlib", "Plotting")
    if path is None:
        return
    if Path(path).suffix.lower() not in _FORMATS:
        raise InvalidFact(f"A plot's name must end in {', '.join(_FORMATS)}, and {path} does not.", "plot")
    check_output(path, overwrite, inputs)


@cache
def _figure_class() -> type[Figure]:
    from matplotlib.figure import Figure

    class NotebookFigure(Figure):
        """A notebook shows a plain figure only once pyplot has been used, and calkb never uses it."""

        def _repr_png_(self) -> bytes:
            self.savefig(picture := io.BytesIO(), format="png")
            return picture.getvalue()

    return NotebookFigure


@contextmanager
def figure(
    path: PathLike | None, overwrite: bool, title: str, panels: int = 1, inches: Sequence[float] = ()
) -> Iterator[list[Any]]:
    """Yields the axes, and saves the figure afterwards if there is a path.

    There are `panels` side by side, or else a stack of panels, so many `inches` high, that share their x axis.
    """
    check_plot(path, overwrite)
    from matplotlib import rc_context

    # A dollar sign in a user's name must not start a formula.
    with rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3, "date.converter": "concise"}):
        size = (10, sum(inches) + 1.2) if inches else (4 + 4 * panels, 4.6)
        canvas = _figure_class()(figsize=size, dpi=160 if inches else 120, layout="constrained")
        canvas.suptitle(title)
        grid = canvas.subplots(len(inches) or 1, panels, squeeze=False, sharex="col", height_ratios=inches or None)
        yield list(grid.flat)
        if path is not None:
            with atomic_output(path, overwrite) as draft:
                canvas.savefig(draft, format=Path(path).suffix[1:].lower())


class Plottable(ABC):
    """Base of the results that can be drawn."""

    @abstractmethod
    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure: ...

    @overload
    def plot(self, path: None = None, overwrite: bool = False) -> Figure: ...
    @overload
    def plot(self, path: PathLike, overwrite: bool = False) -> None: ...
    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> Figure | None:
        """Draw the result into a .png, .svg or .pdf. With no path, return the matplotlib figure."""
        drawn = self._draw(path, overwrite)
        return drawn if path is None else None


def figure_of(axes: Axes) -> Figure:
    return cast("Figure", axes.figure)
