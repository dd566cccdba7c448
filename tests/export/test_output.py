import csv

import numpy as np
from matplotlib.figure import Figure

from emore.export.html_page import Page, figure_text
from emore.export.tables import write_csv


def test_text_is_never_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", " @x", "-2+3", "\tx", 'a,"b"\nü']
    write_csv(tmp_path / "t.csv", [{"text": t, "x": np.float32(-1.5), "y": np.nan} for t in texts])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["text"] for row in rows] == [*(f"'{text}" for text in texts[:4]), texts[4]]
    assert {(row["x"], row["y"]) for row in rows} == {("-1.5", "")}


def test_a_page_escapes_text_and_embeds_figures():
    page, figure = Page("<b>"), Figure((1, 1))
    figure.suptitle(figure_text(r"$\nonsense{$"))
    page.table(["<b>"], [["<b>"], [np.nan], [1234.5678], [0.12345]], "<b>")
    page.figure(figure, '"><b>')
    html = page.html()
    assert "<b>" not in html
    assert all(part in html for part in ('src="data:image/png;base64,', ">1235<", ">0.123<", ">–<"))
