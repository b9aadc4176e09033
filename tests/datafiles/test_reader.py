"""Text files: what is read, and what is refused."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from stoptables.datafiles import file_limits
from stoptables.datafiles.reader import Source, read_numbers, read_sequences
from stoptables.model.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "data" / "examples"


@pytest.mark.parametrize(
    "text",
    [
        "price\n1250.5\n980\n",
        "1250.5\n980",
        "price\n1250,5\n980\n",
        "Price, EUR\n1250,5\n980,0\n",
        "price\n1,250.50\n980\n",
        "price;\n1250,5;\n980;\n",
        "price\t\n1250,5\t\n980\t\n",
        ",price\n0,1250.5\n1,980\n",
        ",0\n0,1250.5\n1,980\n",
        '"","price"\n"1",1250.5\n"2",980\n',
        "# price\n1.2505e+03\n9.8e+02\n",
        "# Source: agent\n# Exported: today\n1250.5\n980\n",
        "My offers\nprice\n1250.5\n980\n",
        "My offers\n\nreceived\n1250.5\n\n980\n\n",
        "Offers, spring\n\nprice\n1250.5\n980\n",
        "who,price\nAnn,1250.5\nBo,980\n",
        "Ann,1250.5\nBo,980\n",
        "Offers\nAnn,1250.5\nBo,980\n",
        'who,price\n"Ann, ""A""\nLee","$1,250.50"\nBo,$980\n',
        ' "who" , "price" \n "Ann" , "1250.5" \n "Bo" , "980" \n',
        'what,price\n5" nail,1250.5\n6" nail,980\n',
        "who;price\nLee, Ann;1.250,50 €\nLi, Bo;980,- €\n",
        "Offers, north\nspring, 2024\nwho;price, EUR\nAnn;1250,5\nBo;980,0\n",
        "who\tprice\nAnn\t1\u202f250,5\nBo\t980\n",
        "who|price\nAnn|CHF 1'250.50\nBo|CHF 980.–\n",
        "sep=;\nwho;price\nAnn;1250,5\nBo;980\n",
        "tags,price\na;b,1250.5\nc;d,980\n",
        "Offers,,\n,,\n,who,price\n,Ann,1250.5\n,,\n,Bo,980\n",
        "Year:,2024\n\nwho,price\nAnn,1250.5\nBo,980\n",
        "Offers, spring, 2024\ndate,who,price\n2024-01-02,Ann,1250.5\n2024-01-03,Bo,980\n",
        "date,2024\n2024-01-02,1250.5\n2024-01-03,980\n",
        "date,price\n20240102,1250.5\n20240103,980\n",
        "who,price\nAnn,1250.5,\nBo,980,\n",
        "who,state,price\nTotal Homes,good,1250.5\nMax,average,980\n",
        "who,price\nAnn,1250.5\nBo,980\n".encode("utf-16"),
        "who;price\rZoë;1\xa0250,5 €\rBo;980 €\r".encode("mac_roman"),
    ],
)
def test_layouts_give_the_same_values(source, text):
    read = read_numbers(source(text), "offers")
    assert (read.values, read.weights) == ((1250.5, 980), None)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("0.125\n1.250\n", {}, (0.125, 1.25)),
        ("who,price\nAnn,1.250\nBo,2.375\n", {}, (1.25, 2.375)),
        ("price\n1.250\n2,5\n", {}, (1250, 2.5)),
        ("price\n1,250\n1,250,000\n", {}, (1250, 1250000)),
        ("price\n$1,250\n$980\n", {}, (1250, 980)),
        ("price\n₹12,50,000\n", {}, (1250000,)),
        ("price\n1,250\n2,500\n", {"decimal": "."}, (1250, 2500)),
        ("price\n1,250\n2,500\n", {"decimal": ","}, (1.25, 2.5)),
        ("1,25\n2,5\n", {"decimal": ","}, (1.25, 2.5)),
        ("1,25\n2,5\n", {"column": "2"}, (25, 5)),
        ("price\n−5\n($7.50)\n-$2\n$-3\n+4\n.5\n1e-3\n", {}, (-5, -7.5, -2, -3, 4, 0.5, 0.001)),
        ("price\nFr.100\nFr. 5.50\n", {}, (100, 5.5)),
        ("rooms, Sale  PRICE \n3,100\n4,200\n", {"column": "sale price"}, (100, 200)),
        ("who,2023,2024\nAnn,1,2\nBo,3,4\n", {"column": "2024"}, (2, 4)),
        ("price,count\n100,2\n200,3\n", {"weight_column": "none"}, (100, 200)),
        ("lot,price,note\na,40,ok\nb,50\nc,60\nd,70,late", {}, (40, 50, 60, 70)),
        ('"Slot","Price","Unit","Zone"\n"a","40","EUR"\n"b","50","EUR"\n', {"column": "2"}, (40, 50)),
        ('"Slot,""Price"""\n"a,""1,250.5"""\n"b,""40"""\n', {}, (1250.5, 40)),
        ('"lot;price"\n"a;1,5"\n"b;40"\n', {}, (1.5, 40)),
        ('"lot,price"\n"1,40"\n"2,50"\n', {"column": "price"}, (40, 50)),
        ('lot,price\na,1\n"""b, c"",2"\nd,4\n', {}, (1, 2, 4)),
        ('"Price, net"\n"1,5"\n"40"\n', {}, (1.5, 40)),
        ("price\n12.50-\n100\n$1,000.5-\n1e-3\n", {}, (-12.5, 100, -1000.5, 0.001)),
        ("price\n12,50- €\n3 € -\n100,- €\n", {}, (-12.5, -3, 100)),
        ("Year;Corn;Soy\n;bushels;bushels\n2022;170,5;50\n2023;171;52\n", {"column": "Corn"}, (170.5, 171)),
        *((f"yield\n{unit}\n1\n2\n", {}, (1, 2)) for unit in ("bu/acre", "°C", "kg", "MWh", "m3", "tons per day")),
        *((f"lot,price\n,{unit}\na,1\nb,2\n", {}, (1, 2)) for unit in ("'000", "$000", "£'000", "(000)", "1000 t")),
        ("lot,price\n,.000\na,.125\n", {}, (0, 0.125)),
        ("Spring\nreceived\n100\n200\n", {"column": "received"}, (100, 200)),
    ],
)
def test_numbers_are_read_as_written(source, text, options, values):
    read = read_numbers(source(text, **options), "offers")
    assert (read.values, read.weights) == (values, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("\n , \n", "empty"),
        ("price\n", "no rows below the header"),
        ("who,where\nAnn,here\n", "no column of numbers"),
        ("price\n1\n1e999\n", "row 3.*not a finite"),
        ("price\n1\nsold\n3\n", "row 3.*'sold' is not a number"),
        ("price\nsold\n1\n3\n", "row 2.*'sold' is not a number"),
        ("price\n\nsold\n\n1\n\n3\n", "row 3.*'sold' is not a number"),
        ("received\nsold\n1\n3\n", "row 2.*'sold' is not a number.*--column"),
        ("12O\n1\n3\n", "row 1.*'12O' is not a number"),
        ("2024-01-02,sold\n2024-01-03,5\n", "row 1.*'sold' is not a number"),
        ("price\n1\n#DIV/0!\n", "row 3.*formula error"),
        ("price\n1\n03.04.2024\n", "row 3.*date"),
        ("price\n1\nTRUE\n", "row 3.*true/false"),
        ("price\n1\n2\nprice\n3\n", "row 4.*header is repeated"),
        ("price\n1\n1,23,4\n2\n", "row 3.*not a number"),
        ("who,price\nAnn,980\nBo,1,250\n", "row 3 has 3 fields where row 1 has 2"),
        ("who,price\nAnn,2,980\nBo,1,250\n", "row 2 has 3 fields"),
        ("who,price,note\nAnn,980,\nBo,1,250,\n", "row 3 has 4 fields"),
        ("who,price,note\nAnn,2,980,\nBo,1,250,\n", "row 2 has 4 fields"),
        ("who,rooms,price\nAnn,3,980\nBo,250\n", "row 3 has 2 fields"),
        ("price,count\n100\n200,3\n300,4\n", "row 2 has 1 field"),
        ("price,count\n100\n200\n", "row 2 has 1 field"),
        ("lot,price,note\na,40,ok\nb,5", "row 3 has 2 fields.*cut off"),
        ("lot,price,note\na,1,250\nb,980\n", "row 3 has 2 fields"),
        ("price\n¥900-\n¥500\n", "row 2.*not a number"),
        ("Town,2024-01-31,2024-02-29,2024-03-31\n" + "a,9,8,7\n" * 5, "run along a row"),
        ("Prices;of today;;\n\n;1;2;3;4;5;6;\nNorth;10,5;20;30;40;50;60;\n", "run along a row"),
        ('who,price\nAnn,1\n"Bo,2\nCy,3\n', "row 3: a quotation mark"),
        ('who,price\nAnn,1\n",2\n",3\n', "row 3: a lone quotation mark"),
        ("price\n11\n25\n13\n41\n10\n100\n", "row 7.*sum of the rows above"),
        ("price\n$1\n€2\n", "row 3.*currencies are mixed"),
        ("price\n5%\n6%\n", "row 2.*percent"),
        ("price,weight\n1,50%\n2,0.5\n", "row 3.*no percent sign"),
        ("price\n980\n1,250\n", "row 3.*'1,250' could separate decimals or thousands.*--decimal"),
        ("price\n1.250\n2.500\n", "row 2.*'1.250' could"),
        ("who;price\nAnn;1.250\n", "row 2.*'1.250' could"),
        ('who,price\nAnn,"1,250"\n', "row 2.*'1,250' could"),
        ("who,price\nAnn,250.000 €\n", "row 2.*could separate"),
        ("who;price\nAnn;1.5\nBo;2,5\n", "marks are mixed.*row 2.*row 3"),
        ("rooms,price\n3,100\n4,200\n", "'rooms', 'price' could each.*--column"),
        ("price,weight (kg)\n100,3\n", "could each"),
        ("1,25\n2,5\n", "could each.*--decimal"),
        ("100,50,20\n", "row of its own"),
        ("rooms,price\n3,100k\n4,200k\n", "could each"),
        ("id,got\n1,100k\n2,200k\n", "'id' suggests"),
        ("year,count\n2023,5\n2024,7\n", "'year' suggests"),
        ("who,2024\nAnn,10\nBo,20\nCy,15\n", "row 1: '2024' could be a header"),
        ("price,count,probability\n1,1,1\n", "could each.*--weight-column"),
        ("price,count\n1,2\n2,-1\n", "row 3, column 'count'.*negative"),
        ("price,count\n1,\n2,\n", "row 2, column 'count'.*--weight-column none"),
        ("price count\n100 250\n200 125\n", "row 2.*one number or several"),
        ("price, in stock\n100,5\n200,3\n", "could each"),
        ('price,who\n1,"\n2,"\n3,Bo\n', "row 2: a lone quotation mark"),
        ("price,count\n1,0\n2,0\n", "every weight"),
        (b"\x1f\x8b\x08", "compressed"),
    ],
)
def test_bad_or_ambiguous_files_are_refused_with_file_row_and_cause(source, text, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_numbers(source(text), "offers")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "prize"}, "Did you mean 'price'"),
        ({"column": "9"}, "no column '9'"),
        ({"column": "a"}, "could be column 1 or 2"),
        ({"column": "price", "weight_column": "3"}, "both the values and their weights"),
        ({"column": "price", "decimal": ","}, "row 2.*'1.5' is not a number when the decimal mark is ','"),
        ({"decimal": "comma"}, "is '.' or ','"),
        ({"sheet": "Sales"}, "only a workbook has sheets"),
    ],
)
def test_options_that_do_not_fit_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        read_numbers(source("a,a,price\n1,2,1.5\n", **options), "offers")


@pytest.mark.parametrize(
    ("text", "options", "weights"),
    [
        ("length,count\n3,1\n5,3\n", {}, (1, 3)),
        (" Frequency ,n\n1,3\n3,5\n", {}, (1, 3)),
        ("length,count\n3,1\n5,3\n", {"column": "length"}, (1, 3)),
        ("length;probability\n3;25 %\n5;75 %\n", {}, (0.25, 0.75)),
        ("length,seen\n3,0\n5,3\n", {"weight_column": "seen"}, (0, 3)),
        ("3,1\n5,3\n", {"weight_column": "2"}, (1, 3)),
    ],
)
def test_weights_are_read_and_reported(source, text, options, weights):
    read = read_numbers(source(text, **options), "horizon")
    assert (read.values, read.weights) == ((3, 5), weights)
    assert "weighted by column" in read.summary


@pytest.mark.parametrize(("length", "message"), [("0", "nothing to decide"), ("2.5", "whole"), ("-1", "whole")])
def test_lengths_are_whole_and_at_least_one(source, length, message):
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        read_numbers(source(f"length\n4\n{length}\n", missing=("refuse",)), "horizon")


@pytest.mark.parametrize("column", [None, "reward"])
def test_rewards_follow_their_ranks(source, column):
    read = read_numbers(source("Rank,reward\n3rd,20\n1,100\n2,-5\n", column=column), "reward")
    assert read.values == (100, -5, 20)


@pytest.mark.parametrize(
    ("ranks", "message"),
    [("11", "row 3.*twice"), ("13", "row 3.*rank 2 is not"), ("01", "row 2.*not a rank")],
)
def test_ranks_run_from_one_without_gaps(source, ranks, message):
    with pytest.raises(InputError, match=message):
        read_numbers(source(f"rank,reward\n{ranks[0]},9\n{ranks[1]},5\n"), "reward")


@pytest.mark.parametrize(
    "options", [{"column": "3"}, {"where": "size > 1"}, {"order_by": "size"}, {"missing": ("skip",)}]
)
def test_a_short_row_is_refused_if_it_lacks_a_column_that_is_used(source, unconfined, options):
    with pytest.raises(InputError, match="row 3 has 2 fields"):
        read_numbers(source("lot,price,size\na,40,2\nb,50\nc,60,3\n", **options), "offers")


def test_an_empty_row_does_not_move_rewards_up_a_rank(source):
    with pytest.raises(InputError, match="row 3 is empty"):
        read_numbers(source("reward\n100\n\n20\n10\n"), "reward")
    assert read_numbers(source("reward\n\n100\n\n20\n\n10\n"), "reward").values == (100, 20, 10)


def test_the_summary_tells_everything_that_was_decided(source):
    text = "Sales\nrooms;price\n3;1.250,5 €\n\n4;980 €\n"
    assert read_numbers(source(text, column="price"), "offers").summary == (
        "data.csv: column 'price', 2 rows, from 980 to 1250.5; 1 title row skipped ('Sales'); "
        "1 empty row skipped; amounts in €; decimal comma; not read: 'rooms'"
    )


@pytest.mark.parametrize(
    ("text", "search_column", "rows"),
    [
        ("Search ID,age,Score\n07,30,1.5\n\n7,40,2\n", None, [(2, "07", 1.5), (4, "7", 2)]),
        ("job;mark\n1;1,5\n2;2\n", "job", [(2, "1", 1.5), (3, "2", 2)]),
        ("search,score\na,1\nb,2\n", "none", [(2, "1", 1), (3, "1", 2)]),
        ("5\n3\n", None, [(1, "1", 5), (2, "1", 3)]),
        ("search,score\n" + "a,1\n" * 5 + "a,5\n", None, [*((i, "a", 1) for i in range(2, 7)), (7, "a", 5)]),
        ("1,5\n2,3\n", "1", [(1, "1", 5), (2, "2", 3)]),
    ],
)
def test_sequences_keep_the_order_and_row_numbers_of_the_file(source, text, search_column, rows):
    frame = read_sequences(source(text), search_column).frame
    assert frame.schema == {"row": pl.Int64, "search": pl.String, "score": pl.Float64}
    assert frame.rows() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("search,score\na,1\n,2\n", "row 3.*search id is blank"),
        ("search,search_id,score\na,1,2\n", "--search-column"),
        ("job,mark\n1,2\n", "could each"),
        ("score\n1\n2\n3\n4\n5\n15\n", "looks like a total.*column `search`"),
        ("search,score\na,1\na,2\na,3\nb,4\nb,5\nz,15\n", "looks like a total"),
    ],
)
def test_doubtful_sequences_are_refused(source, text, message):
    with pytest.raises(InputError, match=message):
        read_sequences(source(text), None)


def test_rows_far_down_are_checked_like_the_first(source):
    text = "price\n" + "1.250\n" * 20_000
    assert set(read_numbers(source(text + "2,5\n"), "offers").values) == {1250, 2.5}
    with pytest.raises(InputError, match=r"row 20002.*'sold'"):
        read_numbers(source(text + "sold\n"), "offers")


def test_missing_files_and_directories_are_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        read_numbers(Source(tmp_path / "gone.csv"), "offers")
    with pytest.raises(InputError, match="directory"):
        read_numbers(Source(tmp_path), "offers")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_files_past_a_limit_are_refused(source, monkeypatch, limit):
    monkeypatch.setattr(file_limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read_numbers(source("a,b,price\nx,y,1\nx,y,2\n"), "offers")


def test_the_examples_need_no_options():
    assert len(read_numbers(Source(EXAMPLES / "sales.csv"), "offers").values) == 40
    assert max(read_numbers(Source(EXAMPLES / "viewings.csv"), "horizon").values) == 20
    assert read_numbers(Source(EXAMPLES / "rewards.csv"), "reward").values == (100, 50, 20, 10, 5)
    searches = read_sequences(Source(EXAMPLES / "searches.csv"), None).frame
    assert searches["search"].unique_counts().to_list() == [20] * 36


def test_importing_the_reader_loads_no_large_library():
    code = "import sys, stoptables.datafiles.reader; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"polars", "pyarrow", "python_calamine", "charset_normalizer"} & set(loaded.split())


def test_a_row_s_label_is_no_column(source):
    with pytest.raises(InputError, match="run along a row"):
        read_numbers(source("town,Jan,Feb\nAlby,10,12\nBrill,1,2\n", column="Alby"), "offers")
