import numpy as np
import pandas as pd
import pytest

import glmboot as gb
from glmboot.display.export import write_csv
from glmboot.display.summary import Summary, format_value


@pytest.mark.parametrize(
    ("value", "text"), [(1234567.8, "1,234,568"), (0.12345, "0.123"), (np.nan, ""), (-0.0, "0"), (2.5e-5, "2.5e-05")]
)
def test_values_read_as_actuaries_write_them(value, text):
    assert format_value(value) == text


def test_markup_stays_text_everywhere_in_a_summary():
    tag = "<img src=x>"
    frame = pd.DataFrame([[tag]], pd.Index([tag], name=tag), pd.Index([tag], name=tag))
    html = Summary(tag, {tag: tag}, {tag: frame}, [tag], [gb.GlmbootWarning(tag)]).html()
    assert "<img" not in html and html.count("&lt;img") == 11


def test_a_label_cannot_become_a_spreadsheet_formula():
    frame = pd.DataFrame({"=1+1": [-5.0], "note": ["@SUM(A1)"]}, ["+cmd"])
    assert write_csv(frame).splitlines() == [",'=1+1,note", "'+cmd,-5.0,'@SUM(A1)"]
