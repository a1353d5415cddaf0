"""The public interface as plain data: every name with its arguments, and every flag of the command."""

import contextlib
import inspect
import io
import re

import glmboot as gb
from glmboot.cli import main

# These serve the package's own modules, as their docstrings said.
INTERNAL = {"from_cells", "cell_draws", "of"}


def results():
    """The classes of the results that have no public name."""
    triangle = gb.datasets.load("taylor_ashe")
    fit, squares = gb.fit_glm(triangle), dict(list(gb.datasets.schedule_p("medical_malpractice").items())[:8])
    ranges = gb.bootstrap(fit, 50, rng=0)
    known = gb.ClaimModel.larsen().simulate(rng=0)[0]
    found = {
        "Diagnostics": fit.diagnostics(),
        "Draw": ranges.inspect(),
        "OneYear": ranges.one_year(),
        "Portfolio": gb.join_lines({"a": ranges, "b": ranges}, 0.5, rng=0),
        "Backtest": gb.backtest(squares, {"a": lambda cut, rng: gb.bootstrap(gb.fit_glm(cut), 50, rng=rng)}, rng=0),
        "Screening": gb.screen_squares(squares),
        "RhoCalibration": gb.calibrate_rho(squares, n_sims=50, grid=[0, 0.3, 0.6, 0.9], rng=0),
        "EstimatorComparison": gb.compare_estimators(known, n_sims=50, rng=0),
        "Forecast": fit.conditional,
        "NestedTest": gb.anova(gb.fit_glm(triangle, "development"), fit),
        "Mack": gb.mack(triangle),
        "LinkRatios": triangle.link_ratios(),
        "PowerEstimate": gb.estimate_power(triangle),
        "RhoEstimates": gb.estimate_rho(dict(gb.screen_squares(squares)), "ar1", by="line"),
        "RhoSensitivity": gb.rho_sensitivity(triangle, "ar1"),
    }
    return {name: type(result) for name, result in found.items()}


def arguments(function):
    """Each argument's name, kind and default. What is not called has none."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [
            each.name,
            each.kind.name,
            None if each.default is each.empty else re.sub(r" at 0x\w+", "", repr(each.default)),
        ]
        for each in parameters
        if not each.name.startswith("_")
    ]


def interface():
    modules = {"": gb, "datasets.": gb.datasets, "errors.": gb.errors, "reinsurance.": gb.reinsurance}
    modules["reporting."] = gb.reporting
    public = {prefix + name: getattr(module, name) for prefix, module in modules.items() for name in module.__all__}
    with gb.errors.quietly():
        unnamed = results()
    found = {name: arguments(value) for name, value in public.items()} | dict.fromkeys(unnamed)
    # Only the package builds these.
    made = "Fit", "RhoEstimate", "reinsurance.CededReserves", "reinsurance.RiskTransfer", "reinsurance.SimulatedYear"
    found |= dict.fromkeys([*made, *(f"reporting.{name}" for name in ("Review", "PortfolioReview"))])
    for name, value in (public | unnamed).items():
        if inspect.isclass(value):
            own = [base for base in value.__mro__ if base.__module__.startswith("glmboot")]
            members = {member for base in own for member in (*vars(base), *inspect.get_annotations(base))}
            for member in sorted(members - INTERNAL):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(getattr(value, member, None))
    return found


def flags():
    found = {}
    for command in "analyse", "backtest", "review":
        with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
            main([command, "--help"])
        found[command] = sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]", shown.getvalue().split("\n\n")[0])))
    return found
