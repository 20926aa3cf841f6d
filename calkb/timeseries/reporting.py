"""`calkb.report`: what a paper needs, from a table or from a series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Unpack

from calkb.bulk.requests import TableChoices
from calkb.bulk.tables import report_of_table
from calkb.errors import InvalidFact
from calkb.keywords import ValuesKeywords
from calkb.options import Options, Use, takes_options
from calkb.resolver.loading import EditionLike
from calkb.tabular.cells import DateOrder
from calkb.tabular.tables import TableSource
from calkb.timeseries.findings import report_of_series
from calkb.timeseries.results import Series
from calkb.trail.report import Report


@takes_options(Use.VALUES)
def report(
    source: TableSource | Series,
    kb: EditionLike = None,
    *,
    by: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    facts: Mapping[str, object] | None = None,
    date_order: DateOrder | None = None,
    read_headers: bool = False,
    parameters: str | Iterable[str] | None = None,
    candidates: bool = False,
    **options: Unpack[ValuesKeywords],
) -> Report:
    """A figure, what changed, what to find out, the warnings and the methods, for a table or the result of `series`.

    A table is a path or a data frame, and takes the options of `sigma0_frame`. `by` names its column of sites.

    >>> frame = pandas.DataFrame({"product_name": ["SAR_IMP_1PNESA19990501_205906_00000017G158_00458_26498_0000.E2"]})
    >>> report = calkb.report(frame.assign(mean_intensity=94406, incidence_angle=23))
    >>> "944061 (1 value)" in report.methods
    True
    """
    if isinstance(source, Series):
        given = (kb, by, encoding, sheet, columns, facts, date_order, parameters, *options.values())
        if read_headers or candidates or any(one is not None for one in given):
            raise InvalidFact("A series has been computed already. Give the options to `series`.", "source")
        return report_of_series(source)
    choices = TableChoices(
        columns=columns,
        facts=facts,
        date_order=date_order,
        read_headers=read_headers,
        parameters=parameters,
        candidates=candidates,
        sigma0=True,
    )
    return report_of_table(source, kb, Options.parse(Use.VALUES, options), choices, by, encoding, sheet)
