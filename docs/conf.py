"""The site: ``sphinx-build -W docs build/site``, with the ``docs`` extra installed."""

from __future__ import annotations

import inspect
import shutil
from pathlib import Path

import glmboot

project, author, release = "glmboot", "The glmboot authors", glmboot.__version__
copyright = f"2026, {author}"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
html_theme, html_title = "pydata_sphinx_theme", "glmboot"
html_theme_options = {"header_links_before_dropdown": 6}
myst_heading_anchors, nb_execution_mode = 3, "off"
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "code"
autosummary_generate = numpydoc_show_class_members = False

# The classes of what the public functions return.
RESULTS = (
    "models.glm.forecast.Forecast",
    "models.glm.diagnostics.Diagnostics",
    "models.glm.nested.NestedTest",
    "models.rho.groups.RhoEstimates",
    "models.rho.power.PowerEstimate",
    "results.draw.Draw",
    "results.one_year.OneYear",
    "results.portfolio.Portfolio",
    "simulation.claims.comparison.Comparison",
    "simulation.comparing.mack_errors.Mack",
    "simulation.comparing.sensitivity.RhoSensitivity",
    "triangles.link_ratios.LinkRatios",
    "validation.backtest_result.Backtest",
    "validation.rho_calibration.RhoCalibration",
    "validation.screening.Screening",
)
NOT_OURS = "DataFrame, NDFrame, PandasObject, IndexingMixin, OpsMixin, Mapping, BaseException"
HERE = Path(__file__).parent


def write_docstring_pages() -> None:
    """A page for each public name, so that none can be forgotten."""
    seen, sections = set(), {}
    for module in glmboot, glmboot.datasets, glmboot.reinsurance, glmboot.reporting, glmboot.errors:
        found = {
            name: value for name in module.__all__ if callable(value := getattr(module, name)) and value not in seen
        }
        sections[module.__name__] = {f"{module.__name__}.{name}": inspect.isclass(x) for name, x in found.items()}
        seen |= set(found.values())
    sections["Other results"] = {f"glmboot.{name}": True for name in RESULTS}
    shutil.rmtree(folder := HERE / "generated", ignore_errors=True)
    folder.mkdir()
    index = "Functions and classes\n=====================\n"
    for title, names in sections.items():
        index += f"\n{title}\n{'-' * len(title)}\n\n.. autosummary::\n   :toctree:\n   :nosignatures:\n\n"
        for name, is_class in names.items():
            short, members = name.rpartition(".")[2], f"\n   :members:\n   :inherited-members: {NOT_OURS}"
            body = f".. autoclass:: {name}{members}" if is_class else f".. autofunction:: {name}"
            (folder / f"{name}.rst").write_text(f"{short}\n{'=' * len(short)}\n\n{body}\n")
            index += f"   ~{name}\n"
    (folder / "index.rst").write_text(index)


write_docstring_pages()
shutil.copytree(HERE.parent / "notebooks", HERE / "notebooks", ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
