"""Several distributions of one reserve, made from the same draws."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmboot._core.notes import distinct
from glmboot.display import ranges
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning
from glmboot.results.distribution import ReserveDistribution
from glmboot.results.statistics import percent_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed, Exported, Mapping[str, ReserveDistribution]):
    """A ``ReserveDistribution`` for each name. Draw k of each comes from the same claims."""

    _title: str
    _distributions: dict[str, ReserveDistribution]

    def __getitem__(self, name: str) -> ReserveDistribution:
        return self._distributions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._distributions)

    def __len__(self) -> int:
        return len(self._distributions)

    @property
    def warnings(self) -> tuple[GlmbootWarning, ...]:
        """Those of all the methods, once each."""
        return tuple(distinct(note for each in self.values() for note in each.warnings))

    def to_frame(self) -> pd.DataFrame:
        """Every draw of the total, one column a method."""
        return pd.DataFrame({name: each.total.copy() for name, each in self.items()}).rename_axis("draw")

    def summary(self, percentiles: Sequence[float] = (0.05, 0.95)) -> pd.DataFrame:
        """Each method's estimate, mean and spread, and how it stands to the first method.

        ``sd_ratio`` is its sd over the first's. ``difference`` is its estimate less the first's, and
        ``difference_sd`` is the sd of that over the draws: a difference of more than about two of these is no
        chance, and says that one of the two methods is biased.

        Parameters
        ----------
        percentiles : list of float
            Probabilities from 0 to 1.
        """
        names, first = percent_labels(percentiles), next(iter(self.values()))
        estimates = np.array([each.settings["estimate"] for each in self.values()])
        differences = np.where(np.isclose(estimates, estimates[0], 1e-10, 0), 0.0, estimates - estimates[0])
        rows = [
            [
                estimate,
                each.mean,
                each.sd,
                *each.quantile(np.ravel(percentiles).tolist()),
                each.sd / first.sd if first.sd else np.nan,
                difference,
                np.std(each.total - first.total, ddof=1),
            ]
            for each, estimate, difference in zip(self.values(), estimates, differences, strict=True)
        ]
        columns = ["estimate", "mean", "sd", *names, "sd_ratio", "difference", "difference_sd"]
        return pd.DataFrame(rows, pd.Index(list(self), name="method"), columns)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The histograms of the totals, each with its 90% range.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        return ranges.histograms({name: each.total for name, each in self.items()}, "Total reserve", None, ax)

    def _summary(self) -> Summary:
        first = next(iter(self.values()))
        shared = {name: value for name, value in first.settings.items() if name not in ("estimator", "estimate")}
        return Summary(self._title, {"draws": first.n_sims, **shared}, {"": self.summary()}, warnings=self.warnings)
