"""A report on many values of σ0: a figure, what changed, what to find out, the warnings and the methods."""

from __future__ import annotations

import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from calkb.errors import InvalidFact
from calkb.facts.vocabulary import DECLARATIONS
from calkb.files.outputs import PathLike, atomic_output, check_output, same_file
from calkb.frozen import FrozenMap, Readable, Result, displayed
from calkb.plotting import Plottable, check_plot
from calkb.trail.citation import bibtex
from calkb.trail.findings import Findings
from calkb.trail.methods import documents_of, methods_paragraph
from calkb.trail.time_plot import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FactToFind(Result):
    """A fact that `would_answer` so many refused rows, and `would_narrow` the bounds of so many others.

    `rows` has the first of both, by their numbers. `where` says where such a fact is usually found.
    """

    would_answer: int
    would_narrow: int
    rows: tuple[int, ...]
    where: str


@dataclass(frozen=True)
class Report(Readable, Plottable):
    """What a paper needs of a table or a series. `to_find` has the most useful fact first."""

    methods: str
    bibtex: str
    to_find: FrozenMap[FactToFind]
    _findings: Findings = field(repr=False, compare=False)
    _inputs: tuple[PathLike, ...] = field(default=(), repr=False, compare=False)

    @property
    def findings(self) -> Findings:
        """For calkb's own use."""
        return self._findings

    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure:
        found = self._findings
        if not (points := found.points):
            raise InvalidFact(f"No {found.noun} has both a σ0 and an acquisition time, so none can be drawn.", "plot")
        about = f"Rules {found.edition.name} {found.edition.version}"
        if len(points) < found.drawable:
            about += f"; a random {len(points)} of {found.drawable} values"
        return draw(points, found.edition, path, overwrite, f"σ0 in {found.subject}", about)

    @property
    def svg(self) -> bytes | None:
        """For calkb's own use: the figure, if there is a value to draw."""
        if not self._findings.drawable:
            return None
        self._draw(None, False).savefig(picture := io.BytesIO(), format="svg", metadata={"Date": None})
        return picture.getvalue()

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the report as one HTML file, which needs no other file and has no script."""
        check_report(path, None, overwrite, self._inputs)
        with atomic_output(path, overwrite) as draft:
            draft.write_text(displayed("as_document", self), encoding="utf-8", errors="backslashreplace")


def report_of(found: Findings, inputs: Iterable[PathLike] = ()) -> Report:
    """`inputs` are the files that saving it must never replace."""
    by_use = sorted(found.wanted.items(), key=lambda pair: (-pair[1].refused.count, -pair[1].widened.count, pair[0]))
    to_find = {
        name: FactToFind(
            wanted.refused.count,
            wanted.widened.count,
            tuple(sorted(wanted.refused.first + wanted.widened.first)),
            DECLARATIONS["where_to_find"].get(name, "The product's header."),
        )
        for name, wanted in by_use
    }
    references = bibtex(found.edition, documents_of(found), found.software)
    return Report(methods_paragraph(found), references, FrozenMap(to_find), found, tuple(inputs))


def check_report(
    report: PathLike | None,
    plot: PathLike | None,
    overwrite: bool,
    inputs: Iterable[PathLike],
    output: PathLike | None = None,
) -> None:
    """Refuse, before any work, a report or a plot that could not be written."""
    inputs = list(inputs)
    if report is not None or plot is not None:
        check_plot(plot, overwrite, inputs)
    if report is not None:
        if not str(report).lower().endswith((".html", ".htm")):
            raise InvalidFact(f"A report's name must end in .html, and {report} does not.", "report")
        check_output(report, overwrite, inputs)
    for name, path in (("report", report), ("plot", plot)):
        if output is not None and path is not None and same_file(output, path):
            raise InvalidFact(f"output and {name} name the same file.", name)
