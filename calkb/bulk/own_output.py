"""A table that calkb wrote, given to it again. Its results are no inputs, and the new ones take their place."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from calkb.backscatter.values import CORRECTION, NUMBERS
from calkb.bulk.added import ABOUT_THE_ANSWER, ABOUT_THE_VALUE, CANDIDATE_COLUMNS, RENAMED
from calkb.editions.edition import Edition

# A table that has all the columns of one of these sets is calkb's own. A series' table has none of them whole.
_SIGNS = ({"edition_digest"}, {"k_rule", "error"}, {"error_low_db", "error"}, {"error_low_db", CORRECTION})
_OF_A_TERM = re.compile(r"correction_\w+_db")


class OwnOutput(NamedTuple):
    """What calkb wrote in a table: the places of its `results`, and the `headings` before it renamed any."""

    results: set[int]
    headings: list[str]


def own_output(headings: Sequence[str], edition: Edition, chosen: Collection[str]) -> OwnOutput:
    """Find the columns that calkb added. Those that the user has `chosen` as inputs are left alone."""
    if not any(sign <= set(headings) for sign in _SIGNS):
        return OwnOutput(set(), list(headings))
    has_sigma0 = "error_low_db" in headings
    names = {*ABOUT_THE_ANSWER, *CANDIDATE_COLUMNS, *edition.definitions}
    if has_sigma0:
        names |= {*NUMBERS, CORRECTION, "adc_applied", *filter(_OF_A_TERM.fullmatch, headings)}
    if "to_find" in headings:  # an earlier release added no `acquired`, so that would be the user's own
        names |= ABOUT_THE_VALUE.keys()
    first_names = (*NUMBERS, "k") if has_sigma0 else ("k", *ABOUT_THE_ANSWER)
    first = min(at for at, heading in enumerate(headings) if heading in first_names)
    results = {at for at, heading in enumerate(headings) if at >= first and heading in names}
    added = {headings[at] for at in results}
    before = [
        heading.removeprefix(RENAMED) if heading.removeprefix(RENAMED) in added and heading not in chosen else heading
        for heading in headings
    ]
    inputs = {before[at] for at in range(len(headings)) if at not in results}
    return OwnOutput({at for at in results if headings[at] not in chosen or headings[at] in inputs}, before)
