"""Habits that the source keeps: errors in fields, one name for one class, and no arithmetic on truth values."""

import ast
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "glmboot"
ERRORS = {"GlmbootError", "InputError", "FitError", "SimulationError"}
TEXT_METHODS = {
    "startswith",
    "endswith",
    "replace",
    "split",
    "rsplit",
    "partition",
    "rpartition",
    "find",
    "removeprefix",
}
MESSAGES = {"error", "note", "warning", "failure"}


def nodes(kind):
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield f"{path.relative_to(PACKAGE)}:{node.lineno}", node


def errors():
    """Whether each error that the package makes has a remedy."""
    made = [(place, node) for place, node in nodes(ast.Call) if getattr(node.func, "id", None) in ERRORS]
    return [(place, any(each.arg == "remedy" for each in node.keywords)) for place, node in made]


def is_message(node):
    """``str(error)``, ``error.cause`` or ``error.remedy``, under any name that holds an error or a warning."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "str" and node.args:
        return getattr(node.args[0], "id", None) in MESSAGES
    return isinstance(node, ast.Attribute) and node.attr in ("cause", "remedy")


def reads_a_message(node):
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        searched = isinstance(node.ops[0], (ast.In, ast.NotIn)) and is_message(sides[1])
        return searched or (any(map(is_message, sides)) and any(isinstance(each, ast.Constant) for each in sides))
    if isinstance(node, ast.Subscript):
        return is_message(node.value)
    if not isinstance(node.func, ast.Attribute):
        return False
    searched = node.func.attr in ("search", "match", "fullmatch", "sub", "findall") and any(map(is_message, node.args))
    return searched or (node.func.attr in TEXT_METHODS and is_message(node.func.value))


def repeats_by_truth(node):
    def is_truth(side):
        negated = isinstance(side, ast.UnaryOp) and isinstance(side.op, ast.Not)
        called = isinstance(side, ast.Call) and getattr(side.func, "id", None) in ("bool", "any", "all", "isinstance")
        return negated or called or isinstance(side, (ast.Compare, ast.BoolOp))

    left = node.left
    is_text = isinstance(left, ast.JoinedStr) or (isinstance(left, ast.Constant) and isinstance(left.value, str))
    words = is_text and len(ast.unparse(left)) > 5
    listed = is_text or isinstance(left, (ast.List, ast.Tuple))
    return isinstance(node.op, ast.Mult) and (words or (listed and is_truth(node.right)))


def test_nine_errors_in_ten_have_their_remedy_as_a_field():
    lacking = [place for place, has_remedy in errors() if not has_remedy]
    assert len(lacking) <= 0.1 * len(errors()), lacking


def test_no_code_reads_the_text_of_a_message():
    assert [place for place, node in nodes((ast.Call, ast.Compare, ast.Subscript)) if reads_a_message(node)] == []


def test_no_class_name_is_used_twice():
    counts = Counter(node.name for _, node in nodes(ast.ClassDef) if not node.name.startswith("_"))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_list_or_text_is_multiplied_by_a_truth_value():
    assert [place for place, node in nodes(ast.BinOp) if repeats_by_truth(node)] == []
