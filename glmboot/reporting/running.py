"""From a settings file to its review."""

from __future__ import annotations

from glmboot._core.checks import check_flag
from glmboot._core.notes import issue
from glmboot._core.types import FilePath
from glmboot.reporting.company.review import CompanyReview, reviewed_company
from glmboot.reporting.company.total import last_review
from glmboot.reporting.line_review import Review, reviewed
from glmboot.reporting.portfolio import PortfolioReview, reviewed_each
from glmboot.reporting.settings.file import ReviewSettings, read_toml
from glmboot.reporting.settings.inputs import read_one
from glmboot.validation.running import ExecutorLike


def review(
    path: FilePath,
    *,
    previous: Review | CompanyReview | PortfolioReview | FilePath | None = None,
    executor: ExecutorLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Review | CompanyReview | PortfolioReview:
    """Run the reserve review that a settings file describes. The same file always gives the same numbers.

    Parameters
    ----------
    path : str or Path
        A TOML file that names the data, the judgement and the range. Its paths are relative to itself, and nothing
        in it is run.
    previous : a review of the same kind, or the path of a saved one, optional
        The last review, to roll forward from. It takes the place of the file's own ``previous``.
    executor, workers, progress
        For a portfolio, as in ``backtest``.

    Returns
    -------
    Review, CompanyReview or PortfolioReview
        The second if the file has ``[[lines]]`` tables, and the third if it has ``[portfolio]``. All have
        ``to_html`` and ``to_excel``.

    Examples
    --------
    >>> import glmboot as gb, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "review.toml")
    ...     _ = path.write_text('paid = { dataset = "raa" }\\nmethods = [{ method = "chain_ladder" }]')
    ...     round(gb.review(path).reserve)
    52135
    """
    document, place = read_toml(path)
    if "lines" in document:
        return reviewed_company(document, place, previous)
    settings = ReviewSettings.checked(document, place)
    if "portfolio" in settings:
        return reviewed_each(settings, previous, executor, workers, check_flag("progress", progress))
    last = last_review(settings, previous, Review)
    result = reviewed(settings, read_one(settings), last)
    issue(result.warnings)
    return result
