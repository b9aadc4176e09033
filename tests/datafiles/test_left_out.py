"""Rows that are left out, and said to be: missing values, totals, and what stands above and below a table."""

import pytest

from stoptables.datafiles.reader import read_numbers, read_sequences
from stoptables.model.errors import InputError


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "#N/A", ".", "..", "...", "…", "-", "–", "null", "NaN", "None", ":", ": c", "[x]", "\\N"]
)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_usual_marks_are_skipped_and_counted(source, mark, place):
    rows = ["Ann,10", "Bo,14"]
    rows.insert(place, f"Cy,{mark}")
    file = source("who,rent\n" + "\n".join(rows))
    read = read_numbers(file, "offers")
    assert read.values == (10, 14)
    assert f"1 missing value skipped ({repr(mark) if mark else 'a blank'} in row {place + 2})" in read.summary
    with pytest.raises(InputError, match=f"row {place + 2}"):
        read_numbers(source(file.file.read_text(), missing=("refuse",)), "offers")


@pytest.mark.parametrize(
    ("text", "missing", "values"),
    [
        ("car,price\na,Price on request\nb,4\nc,6\n", ("price on request",), (4, 6)),
        ("car,price\na,4\nb,POA\nc,6\nd,NA\n", ("skip",), (4, 6)),
        ("price\n4\n-999\n-999.00\n6\nNA\n", ("-999",), (4, 6)),
        ("price\n4\nNA\nNA\n", ("skip",), (4,)),
        ("price\n4\n\n\n\nNA\n", (), (4,)),
        ("price\n1,5\nNA\nNA\n2,5\n", (), (1.5, 2.5)),
        ("n/a\n1\n3\n", (), (1, 3)),
        ("Ann,\nBo,1\nCy,2\n", (), (1, 2)),
        ("who,rent\n" + "a,NA\n" * 300 + "b,7\n", ("skip",), (7,)),
        ("price,count\n1,2\n5,\n3,1\n", (), (1, 3)),
    ],
)
def test_missing_tunes_what_is_skipped(source, text, missing, values):
    assert read_numbers(source(text, missing=missing), "offers").values == values


@pytest.mark.parametrize(
    ("text", "role", "missing", "message"),
    [
        ("price\n4\nOn request\n6\n", "offers", (), "--missing 'On request'.*--missing skip"),
        ("price\n4\nsold\n6\n", "offers", ("POA",), "'sold' is not a number"),
        ("price\n4\nwithdrawn\n6\n", "offers", (), "'withdrawn' is not a number"),
        ("price\n4\nNA\nNA\n", "offers", (), "2 of the 3 values.*more than half"),
        ("price\nNA\nNA\n", "offers", ("skip",), "every value"),
        ("length\n0\n0\n", "horizon", (), "every length"),
        ("reward\n9\nNA\n3\n", "reward", (), "row 3"),
        ("reward\n9\nNA\n3\n", "reward", ("skip",), "row 3"),
        ("price\n4\n", "offers", ("refuse", "x"), "no other mark"),
        ("length\n12\n1,000\n", "horizon", (), "decimals or thousands"),
        ("role,length\na,12\nb,1.200\n", "horizon", (), "not a length"),
    ],
)
def test_what_is_not_skipped_is_refused(source, text, role, missing, message):
    with pytest.raises(InputError, match=message):
        read_numbers(source(text, missing=missing), role)


def test_searches_of_length_0_are_skipped_and_are_not_missing(source):
    read = read_numbers(source("bids,count\n0,9\n3,1\n0,2\n0,1\n"), "horizon")
    assert (read.values, read.weights) == ((3,), (1,))
    assert "3 searches of length 0 skipped (first in row 2)" in read.summary


@pytest.mark.parametrize("text", ['a,n\nx,12\ny,"1,200"\n', "n\n12\n1,200\n", "a;n\nx;12\ny;1.200\n"])
def test_lengths_are_whole_which_settles_the_mark(source, text):
    assert read_numbers(source(text), "horizon").values == (12, 1200)


def test_a_missing_score_is_skipped(source):
    read = read_sequences(source("search,score\na,1\na,NA\na,3\n"))
    assert read.frame.rows() == [(2, "a", 1), (4, "a", 3)]


@pytest.mark.parametrize(
    ("rows", "left_out"),
    [
        ("Ann,10\nBo,14\nCy,21\nTotal,45", 1),
        ("Total,45\nAnn,10\nBo,14\nCy,21", 1),
        ("Ann,10\nBo,14\nCy,21\nAll homes,45", 1),
        ("Ann,10\nBo,14\nCy,21\n,45", 1),
        ("Ann,10\nBo,14\nCy,21\nTotal:,44", 1),
        ("Ann,10\nBo,14\nCy,21\n\nTotal,17", 1),
        ("Ann,10\nMax,14\nCy,21\nSumme,45\nMittelwert,15", 2),
        ("Ann,10\nBo,14\nMax,21\nTotal,45", 1),
        ("Ann,10\nTotal,14\nCy,21\nTotal,45", 1),
        ("Ann,10\nBo,14\nCy,21\nMin,10\nMax,21", 2),
        ("Ann,10\nBo,14\nCy,21\nMedian,14", 1),
        ("Ann,10\nBo,14\nNorth Total,24\nCy,21\nSouth Total,21\nGrand Total,45", 3),
        ("Ann,10\nBo,14\nSubtotal,24\nCy,21", 1),
        ("2024-01-02,10\n2024-01-03,14\n2024-01-04,21\nTotal,99", 1),
    ],
)
def test_a_total_that_is_certain_is_left_out(source, rows, left_out):
    read = read_numbers(source(f"who,price\n{rows}\n"), "offers")
    assert (read.values, read.warnings) == ((10, 14, 21), ())
    assert f"{left_out} summary row" in read.summary


@pytest.mark.parametrize(
    ("rows", "is_doubtful"),
    [
        ("Shell,a,18\nTotal,b,17\nEsso,c,19", False),
        ("Oise,a,18\nSomme,b,17\nAisne,c,19", False),
        ("Mini,a,61\nMax,,75\nAir,c,68\nPro,d,80", False),
        ("Ann,a,5\nBo,b,2\nMax,c,5", False),
        ("Ann,a,5\nBo,b,2\nMax,,7", False),
        ("Esso,a,18\nTotal,b,17\nShell,c,19\nTotal,d,20", False),
        ("Ann,good,1\nBo,poor,3\nCy,average,2\nDi,good,4", False),
        ("Esso,a,18\nShell,b,17\nTotal,c,20", True),
        ("men,a,10\nmen,b,12\nTotal,a,21\nTotal,b,25\nwomen,a,11\nwomen,b,13", True),
    ],
)
def test_a_word_alone_makes_no_total(source, rows, is_doubtful):
    read = read_numbers(source(f"who,what,price\n{rows}\n"), "offers")
    assert read.values == tuple(float(row.rpartition(",")[2]) for row in rows.split("\n"))
    assert any("summaries" in warning for warning in read.warnings) == is_doubtful


@pytest.mark.parametrize("last", ["Total,x,43", "Total,,16", "Average,,16"])
def test_a_likely_total_that_does_not_match_is_refused(source, last):
    with pytest.raises(InputError, match=r"row 5.*looks like a summary"):
        read_numbers(source(f"who,what,price\nAnn,a,10\nBo,b,14\nCy,c,21\n{last}\n"), "offers")


def test_totals_below_weights_and_rewards(source):
    read = read_numbers(source("length,count\n3,1\n5,3\nTotal,4\n"), "horizon")
    assert (read.values, read.weights) == ((3, 5), (1, 3))
    assert read_numbers(source("what,reward\na,9\nb,5\nc,1\n\nTotal,15\n"), "reward").values == (9, 5, 1)


EXPORTS = {
    "yfinance": ("Price,Close,High\nTicker,X,X\nDate,,\n2024-01-02,10.5,11\n2024-01-03,14,15\n", "Close", "2 extra"),
    "yfinance, two tickers": (
        "Price,Close,Close\nTicker,X,Y\nDate,,\n2024-01-02,1,10.5\n2024-01-03,2,14\n",
        "Close Y",
        "2 extra",
    ),
    "yfinance, by ticker": (
        "Ticker,X,X,Y,Y\nPrice,Open,Close,Open,Close\nDate,,,,\n2024-01-02,1,2,3,10.5\n2024-01-03,1,2,3,14\n",
        "Close Y",
        "1 extra",
    ),
    "units": ("quarter,Index,Price\n,,£\nQ1,100,10.5\nQ2,101,14\n", "Price", "1 extra header row skipped ('£')"),
    "units in brackets": ("price\n(EUR)\n10.5\n14\n", None, "1 extra"),
    "units, labelled": ("town;rent\nUnit;per week\nAlby;10,5\nBrill;14\n", None, "1 extra"),
    "statistics office": (
        "Table 1\nyear;month;rent\n2024;Jan;10,5\n2024;Feb;14\n2024;Mar;...\n____\nA note, and more\nMore\n"
        "Still more\n(c) An office, 2024\nStand: 01.02.2024 / 10:00:00\n",
        "rent",
        "6 closing notes",
    ),
    "a source with a year": ("town,rent\nAlby,10.5\nBrill,14\nSource: An office, 2024\n", None, "1 closing note"),
    "a sheet's notes": ("town,rent\nAlby,10.5\nBrill,14\n,\nData from a survey,\n1) revised,\n", None, "2 closing"),
    "notes below one column": ("rent\n10,5\n14\n\nFigures are provisional, and may change\n", None, "1 closing"),
    "R, tabs": ('"date"\t"price"\n"1"\t"2024-01-02"\t10.5\n"7"\t"2024-01-03"\t14\n', None, "'price'"),
    "R, spaces": ('"town" "price"\n"1" "Upper Alby" 10.5\n"2" "Brill" 14\n"3" "Corve" NA\n', None, "'price'"),
    "R, a vector": ('"x"\n"1" 10.5\n"2" 14\n', None, "'x'"),
    "R, commas": ('"mpg","cyl"\n"Mazda",10.5,6\n"Fiat",14,4\n', "mpg", "'mpg'"),
    "R, no quotes": ("rooms\tprice\n1\t3\t10.5\n2\t4\t14\n", "price", "'price'"),
    "a heading with a digit": ("lot,1st floor,Sale\n7,80,10.5\n9,95,14\n", "3", "'Sale'"),
    "only headings with digits": ("Day,10 Yr\n2024-01-02,10.5\n2024-01-03,14\n", None, "'10 Yr'"),
    "a heading of several words": ("town,2br rent\na,10.5\nb,14\n", None, "'2br rent'"),
    "psql": ("price\n10.5\n14\n(2 rows)\n", None, "1 closing note"),
    "ONS": (
        "Title,House price\nCDID,AB12\nPreUnit,£\nUnit,\nRelease date,17-01-2024\nImportant notes,\n"
        "2023 Q1,10.5\n2023 Q2,14\n",
        None,
        "5 extra header rows",
    ),
    "DataBank": ("Country,2022 [YR2022]\nA,10.5\nB,..\nC,14\n,\nData from database: X,\n", None, "1 closing note"),
    "World Bank": (
        '\ufeff"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Code","2022","2023",\n'
        '"Aland","ALD","1","10.5",\n"Borland","BOR","","",\n"Corland","COR","","14",\n',
        "2023",
        "1 missing value",
    ),
    "Eurostat TSV": (
        "freq,unit,geo\\TIME_PERIOD\t2022 \t2023 \nA,EUR,AT\t1 \t10.5 p\nA,EUR,BE\t2 e\t: \nA,EUR,CZ\t: c\t14 \n",
        "2023",
        "1 missing value",
    ),
    "Eurostat CSV": (
        "DATAFLOW,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\nX,A,AT,2023,10.5,p\nX,A,BE,2023,14,\n",
        "OBS_VALUE",
        "2 rows",
    ),
    "EIA": (
        "Spot Price FOB\nhttps://example.org/a.htm\n10:00:00 GMT+0100\nData source: An agency\n"
        "Day,Spot Price FOB Dollars per Barrel\n01/3/2024,10.5\n01/2/2024,14\n01/1/2024,\n",
        None,
        "4 title rows",
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_the_layouts_of_exports(source, export):
    text, column, said = EXPORTS[export]
    read = read_numbers(source(text, column=column), "offers")
    assert (read.values, read.weights, read.warnings) == ((10.5, 14), None, ())
    assert said in read.summary


@pytest.mark.parametrize(
    "text",
    [
        "900 per month\n1\n2\n",
        "who,price\nAnn,sold\nBo,1\nCy,2\n",
        "who,price\nAnn,1\nBo,2\nCy,sold\n",
        "who,price\nAnn,1\nBo,2\n\nCy,Price on request\n",
        "who,price\nAnn,1\nBo,2\n\nSecond table\nwho,cost\nCy,7\n",
        "price\n1\n2\n\nsold\n",
        "date\tprice\n2024-01-02\t100\t5\n2024-01-03\t140\t6\n",
        '"who","price"\n"Ann",2,980\n"Bo",1,250\n',
    ],
)
def test_a_bad_row_is_not_taken_for_a_heading_or_a_note(source, text):
    with pytest.raises(InputError, match="row"):
        read_numbers(source(text), "offers")
