"""Readings that are probably not what was meant, and the order of arrival."""

import re

import pytest

from stoptables.datafiles.reader import read_numbers, read_sequences
from stoptables.model.errors import InputError


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("car,Price,Weight\na,5,900\nb,9,1300\n", {}, "'Weight' is used as weights.*--weight-column none"),
        ("car,Price,Weight\na,5,900\nb,9,1300\n", {"weight_column": "Weight"}, None),
        ("price,weight\n5,1\n9,3\n", {}, None),
        ("car,price,count\na,5,1\nb,9,3\n", {}, None),
        ("car,price,weight\na,5,900 kg\nb,9,1300 kg\n", {}, None),
        ('beds,rent\n5,£900 pcm\n9,"£1,200 pcm"\n', {}, "'rent' looks like numbers with text"),
        ("beds,asked\n5,450k\n9,600k\n", {}, "'asked' looks like"),
        ("beds,rent\n5,£900 pcm\n9,£950 pcm\n", {"column": "beds"}, None),
        ("address,paid\n12 Elm Street,5\n7 Oak Road,9\n", {}, None),
        ("driven,price\n900 km,5\n700 km,9\n", {}, None),
    ],
)
def test_a_doubtful_choice_of_column_stands_with_a_warning(source, text, options, warning):
    read = read_numbers(source(text, **options), "offers")
    assert read.values == (5, 9)
    assert len(read.warnings) == (warning is not None)
    assert warning is None or re.search(warning, read.warnings[0])


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("Date,Close\n2024-01-08,1\n2024-01-05,2\n2024-01-04,4\n", True),
        ("Seen,Close\n01/08/2024,1\n01/05/2024,2\n01/04/2024,4\n", True),
        ('When,Close\n"Jan 8, 2024",1\n"Jan 5, 2024",2\n', True),
        ("date,score\n2024-01-04,1\n2024-01-05,2\n2024-01-05,4\n", False),
        ("date,score\n05/01/2024,1\n01/02/2024,2\n", False),
        ("search,date,score\na,2024-02-01,1\na,2024-02-02,2\nb,2024-01-01,4\nb,2024-01-02,5\n", False),
        ("born,score\n1990-01-01,1\n1985-01-01,2\n1999-01-01,4\n", False),
    ],
)
def test_dates_that_fall_are_pointed_out(source, text, warns):
    read = read_sequences(source(text))
    assert read.frame["row"].is_sorted()
    assert ["--order-by" in warning for warning in read.warnings] == [True] * warns


@pytest.mark.parametrize(
    "keys",
    [
        ("2024-01-10", "2024-01-09", "2024-01-09"),
        ("1 Feb 2024", "13 Jan 2024", "31 Jan 2024"),
        ("10", "9", "9.5"),
        ("10:00", "9:00", "9:30"),
        ("2024-10-27T02:10+01:00", "2024-10-27T02:20+02:00", "2024-10-27T02:30+02:00"),
    ],
)
def test_order_by_sorts_by_meaning_and_keeps_ties_in_order(source, keys):
    read = read_sequences(source("when,mark\n{},7\n{},5\n{},6.5\n".format(*keys)), order_by="when")
    assert (read.frame["score"].to_list(), read.frame["row"].to_list(), read.warnings) == ([5, 6.5, 7], [3, 4, 2], ())


@pytest.mark.parametrize(
    ("keys", "message"),
    [(("2024-01-02", ""), "row 3.*a blank"), (("b", "a"), "row 2.*'b'"), (("01/02/2024", "03/01/2024"), "swapped")],
)
def test_an_order_that_is_not_clear_is_refused(source, keys, message):
    with pytest.raises(InputError, match=message):
        read_sequences(source("when,score\n{},7\n{},5\n".format(*keys)), order_by="when")


@pytest.mark.parametrize(
    ("prices", "decimal", "warns"),
    [
        ("950 1.200 1.455 800", None, True),
        ("1.200 1.450", None, True),
        ("950 1.200 1.455 800", ".", False),
        ("1.259 1.450", None, False),
        ("2 1.200 1.45 3", None, False),
    ],
)
def test_a_point_that_may_group_thousands_is_pointed_out(source, prices, decimal, warns):
    read = read_numbers(source("flat,rent\n" + "".join(f"a,{p}\n" for p in prices.split()), decimal=decimal), "offers")
    assert read.values == tuple(map(float, prices.split()))
    assert ["--decimal" in warning for warning in read.warnings] == [True] * warns


def test_text_that_a_guessed_encoding_lacks_is_pointed_out(source, unconfined):
    data = "area,price\n东区,1\n西区,2\n".encode("gbk")
    assert "--encoding" in read_numbers(source(data, where="area <> '西区'"), "offers").warnings[0]
    with pytest.raises(InputError, match=r"no row meets.*--encoding"):
        read_numbers(source(data, where="area LIKE '%西%'"), "offers")
    read = read_numbers(source(data, where="area <> '西区'", encoding="gbk"), "offers")
    assert (read.values, read.warnings) == ((1,), ())
    assert read_numbers(source("who,price\nZoë,1\n".encode("cp1252"), where="who = 'Zoë'"), "offers").warnings == ()


def test_search_ids_that_differ_only_in_case_stay_apart(source):
    read = read_sequences(source("search,score\nNORTH,3\nnorth,5\nnorth,2\n"))
    assert read.frame["search"].to_list() == ["NORTH", "north", "north"]
    assert "'NORTH' and 'north' differ only in case" in read.warnings[0]


@pytest.mark.parametrize(("gaps", "missing", "warns"), [(4, (), False), (6, (), True), (6, ("NA",), False)])
def test_many_missing_values_bring_a_warning_unless_they_were_expected(source, gaps, missing, warns):
    read = read_numbers(source("price\n" + "5\n" * 10 + "N/A\n" * gaps, missing=missing), "offers")
    assert read.values == (5,) * 10
    assert any("6 of the 16 values are missing" in warning for warning in read.warnings) == warns


def test_a_point_that_may_group_thousands_is_pointed_out_in_a_condition(source, unconfined):
    read = read_numbers(source("size,price\n1.200,3\n950,4\n", column="price", where="size > 900"), "offers")
    assert read.values == (4,)
    assert ["--decimal" in warning for warning in read.warnings] == [True]
