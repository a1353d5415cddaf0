"""From a settings file to its review."""

from __future__ import annotations

from glmboot._core.checks import check_flag
from glmboot._core.notes import issue
from glmboot._core.types import FilePath
from glmboot.errors import InputError
from glmboot.reporting.line_review import Review, reviewed
from glmboot.reporting.portfolio import PortfolioReview, reviewed_each
from glmboot.reporting.settings.file import Settings
from glmboot.reporting.settings.inputs import read_many, read_one
from glmboot.results.storage import load
from glmboot.validation.running import ExecutorLike


def review(
    path: FilePath,
    *,
    previous: Review | FilePath | None = None,
    executor: ExecutorLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Review | PortfolioReview:
    """Run the reserve review that a settings file describes. The same file always gives the same numbers.

    Parameters
    ----------
    path : str or Path
        A TOML file that names the data, the judgement and the range. Its paths are relative to itself, and nothing
        in it is run.
    previous : Review, or the path of a saved one, optional
        The last review, to roll forward from. It takes the place of the file's own ``previous``.
    executor, workers, progress
        For a portfolio, as in ``backtest``.

    Returns
    -------
    Review or PortfolioReview
        The second if the file has a ``[portfolio]`` table. Both have ``to_html`` and ``to_excel``.

    Examples
    --------
    >>> import glmboot as gb, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "review.toml")
    ...     _ = path.write_text('paid = { dataset = "raa" }\\nmethods = [{ method = "chain_ladder" }]')
    ...     round(gb.review(path).reserve)
    52135
    """
    settings = Settings.read(path)
    if "portfolio" in settings:
        if previous is not None or "previous" in settings:
            remedy = "Roll each triangle forward, with review_of(key).roll_forward(paid)."
            raise InputError("A portfolio cannot be rolled forward as a whole.", remedy=remedy, argument="previous")
        books = read_many(settings)
        if settings["n_sims"] <= len(books):
            cause = f"{settings['n_sims']:,} draws are too few to join {len(books):,} triangles."
            raise (settings.place / "n_sims").error(cause, "Give more draws than there are triangles.")
        return reviewed_each(settings, books, executor, workers, check_flag("progress", progress))
    if previous is None and "previous" in settings:
        with (settings.place / "previous").blamed():
            previous = load(settings.path(settings["previous"]), Review)
    last = previous if previous is None or isinstance(previous, Review) else load(previous, Review)
    result = reviewed(settings, read_one(settings), last)
    issue(result.warnings)
    return result
