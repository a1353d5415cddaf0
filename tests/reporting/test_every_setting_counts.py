"""Each key of the schema is changed in turn. It must move a result, or be reported. A new key needs a value here."""

import copy

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmboot as gb
from glmboot.reporting.reserving.judgement import judgement_of
from glmboot.reporting.settings import inputs, keys
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.schema import Place, TableCheck

OF_A_TRIANGLE = {
    "exclude": [[1990, 3]],
    "average": "simple",
    "latest": 2,
    "recency": 0.5,
    "drop": [[1992, 1]],
    "drop_high": 1,
    "drop_low": 1,
    "factors": {"1": 3.0},
    "tail.factor": 1.02,
    "tail.sd": 0.005,
    "tail.periods": 4,
    "tail.start": 3,
}
JUDGEMENT = {
    **{f"{measure}.{key}": value for measure in keys.MEASURES for key, value in OF_A_TRIANGLE.items()},
    "ultimates": {"1996": 46_000},
    "earned": 0.9,
    "inflation.future": 0.03,
    "inflation.past": list(1.05 ** np.arange(10)),
    "calibration": "1997",
    "benchmark.factors": [2.4, 1.4, 1.15, 1.05],
    "benchmark.incurred_factors": [1.4, 1.2, 1.1, 1.02],
    "benchmark.loss_ratio": 0.5,
}
OF_A_METHOD = {"trend": 0.05, "decay": 0.5, "on_level": list(np.linspace(1.3, 1, 10)), "iterations": 3}
OF_A_METHOD |= {"loss_ratio": 0.95, "triangle": "incurred", "weight": 0.9, "method": "glm"}
SHOWN = {
    "title": "Other",
    "unit": "EUR",
    "seed": 2,
    "n_sims": 300,
    "methods.name": "Mine",
    "notes": {"paid": "Checked against the ledger."},
    "range.model": "odp",
    "range.level": 0.8,
    "range.percentiles": [0.1],
    "range.risk_percentile": 0.9,
    "discount.rate": 0.07,
    "capital.rate": 0.1,
    "capital.level": 0.9,
}
COMPARED = {"model.structures": ["exchangeable"], "model.formula": "origin + trend(development)", "model.power": 1.5}
# These choose the data, and have tests of their own.
OF_THE_DATA = {
    "at",
    "to_grain",
    "previous",
    "benchmark.file",
    "portfolio.keys",
    "portfolio.correlation",
    "portfolio.keep_totals",
}
METHODS = {
    "default": [],
    "calibrated": [{"method": "calibrated"}],
    "glm": [{"method": "glm"}],
    "incurred": [{"method": "chain_ladder", "triangle": "incurred"}],
    "ratio": [{"method": "expected_loss_ratio", "loss_ratio": 0.9}],
}


def leaves(name, check):
    special = {"tail": keys.TAIL, "inflation": keys.INFLATION, "benchmark": keys.BENCHMARK}
    if not isinstance(check := special.get(name.split(".")[-1], check), TableCheck):
        return {name}
    return {leaf for key, each in check.fields.items() for leaf in leaves(f"{name}.{key}".lstrip("."), each)}


def test_every_key_of_the_schema_is_tried():
    of_methods = {key for fields in keys.METHODS.values() for key in fields}
    sources = {f"{measure}.{key}" for measure in keys.MEASURES for key in keys.SOURCE_KEYS}
    untried = leaves("", keys.REVIEW) - {*JUDGEMENT, *SHOWN, *COMPARED, *OF_THE_DATA, *sources, "methods"}
    assert {key.split(".")[0] for key in untried} == {"premium", "claims"} and of_methods <= OF_A_METHOD.keys()


def changed(values, key, value):
    own = values = copy.deepcopy(values)
    *tables, last = key.split(".")
    for name in tables:
        own = own[name][0] if name == "methods" else own.setdefault(name, {})
    own[last] = value
    return values


def prepared(key):
    """What a key needs beside it."""
    measure, _, rest = key.partition(".")
    if rest.startswith("tail.") and rest != "tail.factor":
        return {measure: {"tail": {} if rest == "tail.start" else {"factor": 1.01}}}
    if key in ("benchmark.incurred_factors", "benchmark.loss_ratio"):
        return {"benchmark": {"factors": [2.4, 1.4, 1.15, 1.05], "loss_ratio": 0.8}}
    return {"inflation": {"future": 0.02}} if key == "inflation.past" else {}


@pytest.mark.parametrize("methods", METHODS)
def test_a_judgement_moves_the_reserve_or_is_reported(auto, methods):
    before = {}
    for key, value in JUDGEMENT.items():
        values = {"methods": METHODS[methods], "range": {"model": "odp"}, **prepared(key)}
        old = before.setdefault(repr(values), auto.estimates(**values))
        new = auto.estimates(**changed(values, key, value))
        moved = not np.allclose(new.reserves["Selected"], old.reserves["Selected"])
        if key.endswith("periods"):
            moved = new.payments.shape != old.payments.shape
        if not moved and key != "paid.tail.sd":
            reported = [note.argument for note in judgement_of(new)[1]]
            assert any(key.startswith(each) for each in reported), key


def test_a_judgement_that_moves_the_reserve_is_not_reported_and_its_effect_is_shown(auto):
    plain = auto.review(methods=[{"method": "chain_ladder"}])
    found = auto.review(methods=[{"method": "chain_ladder"}], paid={"tail": {"factor": 1.02, "sd": 0.01}})
    assert found.judgement.loc["paid.tail", "adds"] == pytest.approx(0.02 * plain.by_origin.loc["total", "ultimate"])
    narrower = auto.review(methods=[{"method": "chain_ladder"}], paid={"tail": 1.02})
    assert found.judgement.loc["paid.tail.sd", "bears_on"] == "the range only"
    assert found.distribution.sd > narrower.distribution.sd and not any("without it" in str(x) for x in found.warnings)


@pytest.mark.parametrize("key", OF_A_METHOD)
def test_a_methods_own_key_moves_the_reserve(auto, key):
    first = (
        {"method": "benktander", "loss_ratio": 0.7} if key in ("loss_ratio", "iterations") else {"method": "cape_cod"}
    )
    values = {"methods": [first, {"method": "chain_ladder"}]}
    reserves = [
        auto.estimates(**each).payments.sum() for each in (values, changed(values, f"methods.{key}", OF_A_METHOD[key]))
    ]
    assert abs(reserves[1] - reserves[0]) > 10


def test_the_other_keys_change_the_report(auto, review_of):
    values = {"methods": [{"method": "chain_ladder"}], "capital": {"rate": 0.06}}
    plain = repr(auto.review(**values))
    assert [key for key, value in SHOWN.items() if repr(auto.review(**changed(values, key, value))) == plain] == []
    plain = review_of().structures
    for key, value in COMPARED.items():
        assert not review_of(top=f"{key} = {value!r}").structures.equals(plain), key


def test_every_key_about_a_file_reaches_its_reader(monkeypatch):
    def reader(path, **options):
        raise LookupError(options)

    for name in ("read_triangle", "read_exposure", "Claims"):
        monkeypatch.setattr(inputs, name, reader)
    for table, own in (
        ("paid", keys.READING),
        ("premium", keys.FIELDS["premium"].fields),
        ("claims", keys.FIELDS["claims"].fields),
    ):
        given = dict.fromkeys(own.keys() - {"file", "grain", "development_grain", "retention", "limit"}, "x")
        with pytest.raises(LookupError) as called:
            inputs.read_one(ReviewSettings({table: {"file": "a.csv", **given}}, Place("own.toml", {})))
        assert given.items() <= called.value.args[0].items()


@pytest.mark.parametrize("method", ["glm", "calibrated"])
def test_factors_that_no_method_follows_are_not_shown_as_selected(auto, method, tmp_path):
    found = auto.review(methods=[{"method": method}], paid={"factors": {"1": 3.0}})
    assert [note.argument for note in found.warnings if "without it" in note.cause] == ["paid.factors"]
    found.to_excel(tmp_path / "a.xlsx")
    rows = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["Paid link ratios"].values}
    assert "Selected" not in rows and rows["Not used"] == 3


def test_a_tails_periods_that_are_the_default_are_not_said_to_move_the_range(auto):
    found = auto.review(paid={"tail": {"factor": 1.05, "periods": 1}})
    assert found.judgement.loc["paid.tail.periods", "bears_on"] == "not used"


def test_one_entry_that_does_nothing_is_reported(auto):
    found = auto.review(paid={"factors": {"1": 3.0, "9": 1.001}}, ultimates={"1997": 40_000})
    assert [note.argument for note in found.warnings if "without it" in note.cause] == ["paid.factors.1"]


@pytest.mark.parametrize(
    "empty",
    [
        {"paid": {"drop": [], "exclude": [], "factors": {}, "note": ""}, "incurred": {"drop": [], "factors": []}},
        {"methods": [], "ultimates": {}, "inflation": {}, "discount": {}, "range": {"percentiles": []}, "unit": ""},
    ],
)
def test_an_empty_setting_is_the_same_as_none(auto, empty):
    assert auto.settings(**empty).values == auto.settings().values


def test_an_empty_triangle_key_means_paid(auto):
    assert auto.settings(methods=[{"method": "glm", "triangle": ""}])["methods"][0]["triangle"] == "paid"


def test_the_report_says_which_method_gave_the_reserve_and_why(auto):
    assert "Calibrated centre, since the settings list no method and" in " ".join(repr(auto.review()).split())
    assert list(auto.estimates(paid={"drop_high": 0}, incurred={"tail": 1.01}).weights) == ["Calibrated centre"]
    found = auto.review(incurred={"drop": [[1988, 1]]})
    assert "Incurred chain ladder" in found.method and "incurred.drop" in found.method
    assert found.method in [note.cause for note in found.warnings]


def test_a_note_on_any_judgement_is_printed_beside_it_and_kept(review_of, folder):
    rest = """factors = { 1 = { value = 2.3, note = "A new claims system." }, 9 = 1.001 }
        tail = { factor = 1.004, note = "From <the> industry." }
        [[methods]]
        method = "chain_ladder"
        note = "As last year."
    """
    found = review_of(rest, 'ultimates = { 1996 = 46000, note = "One large claim." }')
    notes = {
        "paid.factors.1": "A new claims system.",
        "paid.tail": "From <the> industry.",
        "methods[1]": "As last year.",
        "ultimates": "One large claim.",
    }
    pd.testing.assert_series_equal(
        found.judgement["note"][list(notes)], pd.Series(notes), check_names=False, check_index_type=False
    )
    assert found.factors.iloc[0, 0] == pytest.approx(2.3) and found.judgement.loc["paid.factors.1", "value"] == "2.3"
    gb.save(found, folder / "kept")
    assert "Note on paid.tail: From &lt;the&gt; industry." in gb.load(folder / "kept").to_html()


def test_only_structures_that_were_asked_for_add_warnings(review_of):
    unasked, asked = (
        review_of(rest, paid='dataset = "uk_motor"') for rest in ("", '[model]\nstructures = ["calendar", "ar1"]')
    )
    added = [str(note) for note in asked.warnings if str(note) not in map(str, unasked.warnings)]
    assert added and all(note in unasked.remarks["Structures"] for note in added) and "rho" in " ".join(added)


def test_the_headline_fits_nothing(example, monkeypatch):
    monkeypatch.setattr("glmboot.reporting.exhibits.workings.fit_glm", None)
    assert example.headline.split(" (")[0] in repr(example)
