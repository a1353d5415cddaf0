"""How many small faults the tests catch: python benchmarks/mutants.py [--seconds 60] [--keep FOLDER].

It draws a seeded sample of one-place changes to simulation/, estimators/ and models/, and runs on each the tests that
reach its line, until one fails. A change is made as the module is imported, so no file is altered. It needs a system
with fork, and the coverage package. With --keep, a second run tries only the survivors, on the tests that they have
not met. Keep a folder for one version of the source.
"""

from __future__ import annotations

import argparse
import ast
import copy
import gc
import json
import multiprocessing
import os
import random
import resource
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

import coverage
import pytest
from hypothesis import Phase, settings

SOURCES = ["glmboot/simulation", "glmboot/estimators", "glmboot/models"]
TESTS = ["tests/simulation", "tests/estimators", "tests/models", "tests/results", "tests/validation/test_backtest.py"]
# These compare with numbers that glmboot or its prototype once gave, which are no independent truth.
STORED = (
    "a_bundled_benchmark_is",
    "a_shipped_prior_is",
    "reference_values",
    "a_summary_in_a_formula",
    "a_label_matches",
)
STORED += ("the_search_steps_over", "a_structure_with_several_parameters")
LIBRARIES = ["statsmodels.api", "scipy.stats", "scipy.interpolate", "matplotlib.pyplot"]
PYTEST = ["-q", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", "-p", "no:unraisableexception"]

PAIRS = [(ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd, ast.BitOr), (ast.And, ast.Or)]
PAIRS += [(ast.Lt, ast.LtE), (ast.Gt, ast.GtE), (ast.Eq, ast.NotEq), ("min", "max"), ("minimum", "maximum")]
OPPOSITE: dict[Any, Any] = {**dict(PAIRS), **{b: a for a, b in PAIRS}, ast.Pow: ast.Mult, ast.FloorDiv: ast.Mult}

# In the range with incurred, without a benchmark and then with one: weights swapped, systemic factor halved and
# correlation dropped. Each is a file of simulation/, an expression in it, and what takes its place.
CHOSEN = [
    ("calibrated/ranges.py", "settings.weights(pair, (share := pair.observed_share()))", "1 - {}"),
    ("calibrated/ranges.py", "settings.systemic(found[1])", "{} / 2"),
    ("calibrated/calibrations.py", "self.correlation(fits[0].triangle)", "Calendar(0.0)"),
    ("incurred.py", "Paired(self.between)", "Paired(0.0)"),
    ("calibrated/borrowing.py", "_PAID_WEIGHT / (1 - _PAID_WEIGHT) * case.phi / model.phi", "1 / ({})"),
    ("calibrated/benchmark_draws.py", "systemic ** 2", "{} / 4"),
    ("calibrated/benchmark_draws.py", "np.linalg.cholesky(correlation)", "np.eye(len(correlation))"),
]


class Mutant(NamedTuple):
    path: str
    line: int
    position: int  # Of the node, in the order of ast.walk.
    before: str
    after: str

    def __str__(self) -> str:
        return f"{self.path}:{self.line}#{self.position}  {self.before}  ->  {self.after}"


def is_left_alone(node: ast.AST) -> bool:
    """Messages, plots and printing."""
    if isinstance(node, ast.FunctionDef):
        return "plot" in node.name or node.name in ("_summary", "__repr__", "__str__")
    return isinstance(node, (ast.Raise, ast.Assert, ast.JoinedStr))


def code_nodes(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    annotations = getattr(node, "annotation", None), getattr(node, "returns", None)
    for child in ast.iter_child_nodes(node):
        if child not in annotations and not is_left_alone(child):
            yield from code_nodes(child)


def changed(node: ast.AST, **fields: Any) -> ast.AST:
    vars(other := copy.copy(node)).update(fields)
    return other


def variants(node: ast.AST) -> Iterator[ast.AST]:
    if isinstance(node, (ast.BinOp, ast.AugAssign, ast.BoolOp)) and type(node.op) in OPPOSITE:
        yield changed(node, op=OPPOSITE[type(node.op)]())
    if isinstance(node, ast.BinOp) and isinstance(node.op, (ast.Add, ast.Sub, ast.Mult, ast.Div)):
        yield node.left
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, (ast.USub, ast.Invert)):
        yield node.operand
    if isinstance(node, ast.Compare) and type(node.ops[0]) in OPPOSITE:
        yield changed(node, ops=[OPPOSITE[type(node.ops[0])](), *node.ops[1:]])
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        yield ast.Constant(node.value * 2 if isinstance(node.value, float) and node.value else node.value + 1)
    if isinstance(node, ast.Name) and node.id in OPPOSITE:
        yield changed(node, id=OPPOSITE[node.id])
    if isinstance(node, ast.Attribute) and node.attr in OPPOSITE:
        yield changed(node, attr=OPPOSITE[node.attr])


def all_mutants() -> Iterator[Mutant]:
    for path in sorted(path for folder in SOURCES for path in Path(folder).rglob("*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        positions = {node: position for position, node in enumerate(ast.walk(tree))}
        for node in code_nodes(tree):
            for variant in variants(node):
                yield Mutant(str(path), node.lineno, positions[node], ast.unparse(node), ast.unparse(variant))


def chosen_mutants() -> Iterator[Mutant]:
    for name, before, after in CHOSEN:
        nodes = list(ast.walk(ast.parse((path := Path("glmboot/simulation", name)).read_text("utf-8"))))
        position = [ast.unparse(node) if isinstance(node, ast.expr) else "" for node in nodes].index(before)
        yield Mutant(str(path), nodes[position].lineno, position, before, after.format(before))


def install(mutant: Mutant) -> None:
    """Have the next import of the mutant's module compile the changed source."""
    tree = ast.parse(Path(mutant.path).read_text("utf-8"))
    target, statement = list(ast.walk(tree))[mutant.position], ast.parse(mutant.after).body[0]

    class Replace(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if node is target:
                return statement.value if isinstance(statement, ast.Expr) else statement
            return self.generic_visit(node)

    path, original = os.path.abspath(mutant.path), SourceFileLoader.get_code
    code = compile(ast.unparse(Replace().visit(tree)), path, "exec")
    SourceFileLoader.get_code = lambda self, name: code if self.path == path else original(self, name)


def in_a_fork(work: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or None if the process died. The libraries are already imported there, and glmboot is not."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    gc.freeze()  # Or the collector would copy all of the parent's memory into each child.
    if (child := os.fork()) == 0:
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            sender.send(work(*arguments))
        finally:
            os._exit(0)
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return None
    finally:
        os.waitpid(child, 0)


def trace(paths: list[str]) -> dict[str, dict[str, Any]]:
    """For each test that passes, its CPU seconds and the lines that it runs in each file."""
    tracer, tests = coverage.Coverage(data_file=None, include=[f"{each}/*" for each in SOURCES]), {}

    class Plugin:
        @pytest.hookimpl(wrapper=True)
        def pytest_runtest_protocol(self, item: pytest.Item) -> Any:
            tracer.switch_context(item.nodeid)
            start, failures = time.process_time(), item.session.testsfailed
            result = yield
            if item.session.testsfailed == failures:
                tests[item.nodeid] = {"seconds": time.process_time() - start, "lines": {}}
            return result

    with tracer.collect():
        pytest.main([*PYTEST, *paths], plugins=[Plugin()])
    for path in (data := tracer.get_data()).measured_files():
        for line, names in data.contexts_by_lineno(path).items():
            for name in tests.keys() & names:
                tests[name]["lines"].setdefault(os.path.relpath(path), []).append(line)
    return tests


def likely_killers(mutant: Mutant, tests: dict[str, dict[str, Any]]) -> list[str]:
    """The tests of the line, the quick and specific ones first. Then the rest of the file's, for cached results."""
    cases, order = Counter[str](), {}
    for name, test in tests.items():
        if (lines := test["lines"].get(mutant.path)) and not any(words in name for words in STORED):
            cases[function := name.partition("[")[0]] += 1
            share = len(lines) / sum(map(len, test["lines"].values()))
            order[name] = mutant.line not in lines, (test["seconds"] + 0.1) * cases[function] / share
    return sorted(order, key=order.__getitem__)


def first_failure(mutant: Mutant, names: list[str], seconds: float) -> str:
    """The test that fails and its kind of error, or an empty text."""
    resource.setrlimit(resource.RLIMIT_CPU, (int(3 * seconds) + 20,) * 2)
    resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30,) * 2)
    install(mutant)
    failures = []

    class Plugin:
        def pytest_exception_interact(self, node: pytest.Item, call: pytest.CallInfo) -> None:
            failures.append(f"{call.excinfo.typename} in {node.nodeid}")

    try:
        import_module("glmboot")
    except Exception as error:
        return f"{type(error).__name__} on import"
    for some in (names[:4], names[4:]):  # Most die early, and collecting every file would take longer than that.
        if some and not failures:
            status = pytest.main([*PYTEST, "-x", *some], plugins=[Plugin()])
            assert failures or status == pytest.ExitCode.OK, status
    return failures[0] if failures else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=60, help="of tests for each mutant")
    parser.add_argument("--keep", type=Path, help="a folder for the traced lines and the verdicts")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the mutants to run")
    options = parser.parse_args()
    (keep := options.keep or Path(tempfile.mkdtemp())).mkdir(exist_ok=True)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"], sys.dont_write_bytecode = "1", False
    for name in LIBRARIES:
        import_module(name)
    settings.register_profile("no shrinking", phases=[Phase.explicit, Phase.generate])
    settings.load_profile("no shrinking")

    tests = json.loads(traced.read_text()) if (traced := keep / "tests.json").exists() else {}
    files = {str(path) for each in map(Path, TESTS) for path in (each.rglob("test_*.py") if each.is_dir() else [each])}
    if new := files - {name.partition("::")[0] for name in tests}:
        traced.write_text(json.dumps(tests := tests | in_a_fork(trace, sorted(new))))

    population, killed = list(all_mutants()), []
    sample = random.Random(options.seed).sample(population, options.size)
    for number, mutant in enumerate([*sample, *chosen_mutants()]):
        kept = keep / f"{options.seed}-{number}.json"
        verdict = json.loads(kept.read_text()) if kept.exists() else {"mutant": str(mutant), "by": "", "met": []}
        assert verdict["mutant"] == str(mutant), "The folder was kept for another source or size."
        if not verdict["by"] and (not options.only or number in options.only):
            names, seconds = [], 0.0
            for name in likely_killers(mutant, tests):
                if name not in verdict["met"] and seconds + tests[name]["seconds"] <= options.seconds:
                    names.append(name)
                    seconds += tests[name]["seconds"]
            failure = in_a_fork(first_failure, mutant, names, seconds)
            verdict |= {"by": "a crash or no end" if failure is None else failure, "met": verdict["met"] + names}
            kept.write_text(json.dumps(verdict))
            print(f"{number:3} {mutant}\n      {verdict['by'] or 'SURVIVED'}", flush=True)
        killed.append(bool(verdict["by"]))
    print(f"Killed: {sum(killed[: len(sample)])} of {len(sample)} that were drawn from {len(population)},", end=" ")
    print(f"and {sum(killed[len(sample) :])} of {len(CHOSEN)} chosen ones.")


if __name__ == "__main__":
    main()
