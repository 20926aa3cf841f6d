"""Create and save matplotlib figures. Needs the `plot` extra."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calkb.errors import InvalidFact
from calkb.files.outputs import PathLike, atomic_output, check_output, require_extra

_FORMATS = (".png", ".svg", ".pdf")


def check_plot(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    require_extra("plot", "matplotlib", "Plotting")
    if Path(path).suffix.lower() not in _FORMATS:
        raise InvalidFact(f"A plot's name must end in {', '.join(_FORMATS)}, and {path} does not.", "plot")
    check_output(path, overwrite, inputs)


@contextmanager
def figure(
    path: PathLike, overwrite: bool, title: str, panels: int = 1, inches: Sequence[float] = ()
) -> Iterator[list[Any]]:
    """Yields the axes, and saves the figure afterwards.

    There are `panels` side by side, or else a stack of panels, so many `inches` high, that share their x axis.
    """
    check_plot(path, overwrite)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # A dollar sign in a user's name must not start a formula.
    with rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3, "date.converter": "concise"}):
        size = (10, sum(inches) + 1.2) if inches else (4 + 4 * panels, 4.6)
        canvas = Figure(figsize=size, dpi=160 if inches else 120, layout="constrained")
        canvas.suptitle(title)
        grid = canvas.subplots(len(inches) or 1, panels, squeeze=False, sharex="col", height_ratios=inches or None)
        yield list(grid.flat)
        with atomic_output(path, overwrite) as draft:
            canvas.savefig(draft, format=Path(path).suffix[1:].lower())
