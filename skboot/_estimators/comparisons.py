"""The questions that compare a result's outputs with each other."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from skboot._common.checks import check_probability
from skboot._findings import report
from skboot._inference.comparisons import all_pairs
from skboot._inference.ranks import find_ranks
from skboot._inference.result import Result

if TYPE_CHECKING:
    import pandas

    from skboot._estimators.derived import DerivedResult


class Comparable(ABC):
    """A result from which others can be derived."""

    @abstractmethod
    def _asked(self) -> contextlib.AbstractContextManager[Result]:
        """The result, and the setting in which further work on it must be done."""

    @abstractmethod
    def _derived(self, how: str, *arguments: Any) -> "DerivedResult":
        """What the method named `how` gives for these arguments."""

    def derive(self, function: Callable[[Any], Any]) -> "DerivedResult":
        """A function of the outputs, with intervals from the same resamples.

        Parameters
        ----------
        function : callable
            It gets a float for a scalar statistic, and otherwise a pandas Series indexed by
            ``statistic_names_``. It may return whatever a statistic may.

        Returns
        -------
        DerivedResult

        See Also
        --------
        contrast, pairwise : The usual comparisons.
        ranks : Intervals for ranks, which a function of resampled outputs does not give.

        Notes
        -----
        A derived result reuses this fit's resamples and jackknife, so ``"studentized"`` and
        ``"calibrated"`` are refused where they would need further calls of the statistic. Under
        ``"auto"``, an output that is monotone in one output gets that function of its limits.
        """
        return self._derived("derive", function)

    def contrast(self, reference: Hashable, *, kind: str = "difference") -> "DerivedResult":
        """Compare each level, model or other label with a reference.

        Each output is compared with the one that has the reference label and otherwise the same
        labels, and keeps its name. Outputs with no such partner are dropped, as are the references.

        Parameters
        ----------
        reference : label
            A level of ``by``, a key of a dict y, or any other label in the outputs' names.
        kind : {"difference", "ratio", "relative"}, default="difference"
            How to compare. ``"relative"`` is the ratio minus 1, so 0.03 is a lift of 3%.

        Returns
        -------
        DerivedResult
        """
        return self._derived("contrast", reference, kind)

    def pairwise(self, *, over: Hashable = None, kind: str = "difference") -> "DerivedResult":
        """Compare every two models, levels or statistics, once.

        Of each pair, the later output is compared with the earlier, under a label such as
        ``"new - old"``. Ask the result with ``simultaneous=True`` to allow for the number of pairs.

        Parameters
        ----------
        over : str, optional
            What is compared: ``"model"``, ``"statistic"`` or the name of a ``by`` variable, as in
            the columns of :meth:`summary`. It is needed only if the outputs differ in several
            kinds of label. The other labels are held fixed.
        kind : {"difference", "ratio", "relative"}, default="difference"
            As for :meth:`contrast`.

        Returns
        -------
        DerivedResult

        See Also
        --------
        contrast : Compares with one reference.
        ranks : Sums up the pairs as a range of ranks for each output.
        """
        return self._derived("pairwise", over, kind)

    def ranks(
        self,
        confidence_level: float = 0.95,
        *,
        over: Hashable = None,
        ascending: bool = False,
        simultaneous: bool = False,
    ) -> "pandas.DataFrame":
        """Each output's rank, and the ranks that its true value may have.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The least probability that an interval holds the true rank.
        over : str, optional
            What is ranked, as for :meth:`pairwise`. Each value of the other labels has a ranking
            of its own.
        ascending : bool, default=False
            Whether rank 1 is the least, as for an error. By default it is the greatest.
        simultaneous : bool, default=False
            Whether all the intervals are to hold together with that probability. Use it to pick
            outputs by their intervals, such as all that may be the best.

        Returns
        -------
        pandas.DataFrame
            A row for each output, with the whole numbers ``rank``, ``low`` and ``high``. Tied
            estimates share the best of their ranks. An output that is NaN has a missing ``rank``,
            and may lie anywhere among the others.

        Notes
        -----
        The ranks of the replicates cover badly among near ties, and are not used. An output's best
        rank is 1 plus the number of others that are surely better, by simultaneous intervals for
        its differences from all of them. Its worst rank is found likewise [1]_.

        References
        ----------
        .. [1] Mogstad, M., Romano, J. P., Shaikh, A. M. and Wilhelm, D. (2024). Inference for
           ranks with applications to mobility across neighbourhoods and academic achievement
           across countries. Review of Economic Studies 91, 476-518.
        """
        import pandas

        alpha = 1 - check_probability("confidence_level", confidence_level)
        for name, flag in {"ascending": ascending, "simultaneous": simultaneous}.items():
            if not isinstance(flag, bool | np.bool_):
                raise ValueError(f"{name} must be True or False; got {flag!r}.")
        with self._asked() as result, self.pairwise(over=over)._asked() as differences:
            layout = result.layout
            pairs = all_pairs(layout, over, "difference")
            found, findings = find_ranks(
                differences, pairs, layout.size, alpha, ascending, simultaneous
            )
        report(findings, differences.layout)
        table = pandas.DataFrame(found._asdict(), index=list(layout.names))
        if (is_undefined := np.isnan(result.estimate)).any():
            table["rank"] = table["rank"].astype("Int64").mask(is_undefined)
        return table
