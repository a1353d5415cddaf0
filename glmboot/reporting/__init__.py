"""A reserve review: from its settings file to its page and its workbook. The statistics are done elsewhere."""

from glmboot.reporting.company.review import CompanyReview
from glmboot.reporting.line_review import Review
from glmboot.reporting.portfolio import PortfolioReview
from glmboot.reporting.running import review

__all__ = ["CompanyReview", "PortfolioReview", "Review", "review"]
