"""Rows in numbered groups, which can be split further."""

from __future__ import annotations

import numpy as np

from calkb.arrays import Array
from calkb.tabular.frames import Codes


class Partition:
    """Rows in groups, which can be split further. `groups` has each row's number, which is below `count`."""

    def __init__(self, rows: int) -> None:
        self.groups: Codes = np.zeros(rows, np.intp)
        self.count = 1
        # Counting needs an array with a place for every number, so a small table must not get large numbers.
        self._most_counted = 4 * max(rows, 1000)

    def split(self, classes: Array) -> None:
        """Split the groups, so that rows stay together only if their classes are equal. Classes count from 0."""
        count = int(classes.max(initial=0)) + 1
        if count > 1:
            if self.count * count > self._most_counted:
                self.renumber()
            self.groups *= count
            self.groups += classes
            self.count *= count

    def renumber(self) -> Codes:
        """Number the groups from 0, with no gaps. For small numbers, counting is ten times quicker than sorting."""
        if self.count > 4 * self._most_counted:
            taken, self.groups = np.unique(self.groups, return_inverse=True)
        else:
            is_taken = np.zeros(self.count, bool)
            is_taken[self.groups] = True
            taken = np.flatnonzero(is_taken)
            places = np.empty(self.count, np.intp)
            places[taken] = np.arange(len(taken))
            self.groups = places.take(self.groups)
        self.count = max(1, len(taken))
        return self.groups

    def examples(self) -> Codes:
        """One row of each group, after renumbering them."""
        self.renumber()
        examples = np.empty(self.count if len(self.groups) else 0, np.intp)
        examples[self.groups] = np.arange(len(self.groups))
        return examples
