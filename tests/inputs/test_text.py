"""Text in a table is read as what it is, or refused with the cause. It is never misread."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from amble import GVM, GPRegressor, KarhunenLoeve, StringGPRegressor
from amble.kernels import RBF

ROWS = 24
CLEAN = pd.DataFrame(
    {
        "day": pd.date_range("2024-01-03", periods=ROWS, freq="5D"),
        "town": ["Lyon", "Metz", "Nîmes"] * (ROWS // 3),
        "price": np.round(1500 + 900 * np.sin(np.arange(ROWS)), 2) + 0.001,
    }
)
Y = np.arange(ROWS) / 9 + (CLEAN.town == "Lyon") + CLEAN.price / 1000


def fit(X, **options):
    return GPRegressor(optimize=False, **options).fit(X, Y)


def reread(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False, **options)))


def written(column, spell):
    return CLEAN.assign(**{column: [spell(cell) for cell in CLEAN[column]]})


def with_cell(column, text, row=5):
    frame = CLEAN.astype(object)
    frame.loc[row, column] = text
    return frame


def assert_reads_as(table, clean):
    model, expected = fit(table), fit(clean).predict(clean, return_std=True)
    assert list(model.categories_) == ["town"]
    assert_allclose(model.predict(table, return_std=True), expected)
    assert_allclose(model.predict(clean, return_std=True), expected)
    # One row alone may not show the order of day and month, which the fit has learned.
    assert_allclose(model.predict(table[:1]), expected[0][:1])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y-%m-%d 00:00:00",
        "%Y-%m-%dT02:00+02:00",
        "%Y-%m-%dT00:00:00.000Z",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%m/%d/%Y 12:00 AM",
        "%d %b %Y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%A, %d %B %Y",
        "%G-W%V-%u",
        " %Y-%m-%d ",
    ],
)
def test_dates_in_any_unambiguous_form(form):
    assert_reads_as(reread(written("day", lambda day: day.strftime(form))), CLEAN)


@pytest.mark.parametrize(
    ("frequency", "form"), [("M", "%Y-%m"), ("M", "%b %Y"), ("Q", "%YQ%q"), ("Q", "Q%q %Y")]
)
def test_months_and_quarters_start_on_their_first_day(frequency, form):
    periods = pd.period_range("2020-01", periods=ROWS, freq=frequency)
    text, clean = (CLEAN.assign(day=day) for day in (periods.strftime(form), periods.start_time))
    assert_reads_as(reread(text), clean)


@pytest.mark.parametrize("spell", [str, " {} ".format, "{:+.6e}".format])
def test_plain_numerals_are_numbers(spell):
    assert_reads_as(written("price", spell), CLEAN)


def test_outer_spaces_and_the_spelling_of_accents_do_not_make_a_level():
    town = CLEAN.town.where(CLEAN.index < 9, " " + CLEAN.town.str.normalize("NFD") + "\xa0")
    assert_reads_as(reread(CLEAN.assign(town=town)), CLEAN)


@pytest.mark.parametrize("column", ["day", "town", "price"])
@pytest.mark.parametrize("blank", ["", " ", "NA"])
def test_a_blank_cell_is_a_gap(column, blank):
    clean = CLEAN.assign(**{column: CLEAN[column].mask(CLEAN.index == 5)})
    assert_reads_as(reread(with_cell(column, blank)), clean)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_cell("price", "#DIV/0!"), r"'#DIV/0!' at row 5, column 'price'.*na_values"),
        (with_cell("price", "-"), r"'-' at row 5, column 'price'.*na_values"),
        (with_cell("price", "1,890.30"), r"'1,890.30' at row 5, column 'price'.*thousands=','"),
        (with_cell("price", "EUR", row=0), r"'EUR' at row 0, column 'price'.*skiprows"),
        (with_cell("day", "soon"), r"'soon' at row 5, column 'day', among dates"),
        (with_cell("day", "2024-02-30"), r"'2024-02-30' at row 5.*not a valid date"),
        (written("price", lambda x: f"{x:.2f}".replace(".", ",")), r"'price'.*decimal=','"),
        (written("price", "${:.2f}".format), r"'\$1500.00' at row 0, column 'price'.*symbols"),
        (written("price", "{:.1f} kg".format), r"'1500.0 kg' at row 0, column 'price'.*units"),
        (written("price", "{:.1f}%".format), r"'1500.0%' at row 0, column 'price'"),
        (written("price", "({:.1f})".format), r"column 'price', among numbers"),
        (written("day", lambda day: f"{day:%d/%m/%y}"), r"'03/01/24'.*could be misread"),
        (written("day", lambda day: f"{day:%m:%d}"), r"'01:03'.*could be misread"),
        (written("day", lambda day: f"{day:0{day.day % 9 + 1}/%m/%Y}"), "whether the day or"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_what_could_be_misread_is_named_with_its_remedy(table, message):
    with pytest.raises(ValueError, match=message):
        fit(reread(table))


@pytest.mark.parametrize("separator", [";", "\t", "|"])
def test_lines_that_were_not_split_are_no_identifier(separator):
    with pytest.raises(ValueError, match=r"whole lines of a file. Pass sep="):
        fit(reread(CLEAN, sep=separator))


def test_lines_that_were_split_at_a_decimal_comma_get_a_warning():
    with pytest.warns(UserWarning, match="sep=';' and decimal=','"):
        fit(reread(CLEAN, sep=";", decimal=","))


def test_dates_that_pandas_read_as_integers_get_a_warning():
    with pytest.warns(UserWarning, match="'day' of X looks like dates such as 20240103"):
        fit(reread(written("day", lambda day: f"{day:%Y%m%d}")))


def test_listing_a_column_makes_labels_of_it_whatever_it_looks_like():
    table = CLEAN.assign(price=["1", "2", "3", "4+"] * 6)
    with pytest.raises(ValueError, match=r"pass categorical=\['price'\]"):
        fit(table)
    assert fit(table, categorical=["price"]).categories_["price"] == ["1", "2", "3", "4+"]


@pytest.mark.parametrize(
    "levels", [["4", "f", "r"], ["0", "1-19", "20+"], ["2009-10", "2010-11", "2012-13"]]
)
def test_labels_with_digits_in_them(levels):
    assert fit(CLEAN.assign(town=(levels + levels[:1] * 3) * 4)).categories_ == {"town": levels}


def test_numerals_are_not_days_for_a_column_of_dates():
    with pytest.raises(ValueError, match="held dates in fit"):
        fit(CLEAN).predict(CLEAN.assign(day="20240201"))


def test_text_in_a_column_that_was_numeric_is_refused_by_predict():
    with pytest.raises(ValueError, match=r"'oops' at row 0, column 'price'"):
        fit(CLEAN).predict(with_cell("price", "oops", row=0)[:1])


OTHERS = [
    GVM(RBF()),
    StringGPRegressor(),
    KarhunenLoeve(RBF(), 2),
]


@pytest.mark.parametrize("model", OTHERS, ids=lambda model: type(model).__name__)
def test_other_estimators_name_what_they_cannot_take(model):
    with pytest.raises(ValueError, match=r"'Lyon' at row 0, column 'town'.*Only GPRegressor"):
        model.fit(CLEAN, Y)
    with pytest.raises(ValueError, match=r"row 5, column 'price'. Only GPRegressor .* take gaps"):
        model.fit(reread(with_cell("price", "")).drop(columns="town"), Y)


def test_other_estimators_read_dates_as_text():
    text = CLEAN.day.dt.strftime("%d/%m/%Y").to_frame()
    expected = GVM(RBF()).fit(CLEAN[["day"]], Y).predict(CLEAN[["day"]][:1])
    assert_allclose(GVM(RBF()).fit(text, Y).predict(text[:1]), expected)
