"""`where`: which rows it keeps, and what it cannot do."""

import datetime

import pytest

from stoptables.datafiles import file_limits, sql_engine
from stoptables.datafiles.reader import read_numbers
from stoptables.model.errors import InputError

SALES = """Sale Date;fuel;model;zip;sold;price
13.01.2023;petrol;208;00501;true;1,5
02.02.2024;lpg;Clio;00502;false;2,5
03.02.2024;petrol;308;10115;true;1.000,5
NA;NA;;10115;true;4
"""


def keep(source, text, where, **options):
    return read_numbers(source(text, where=where, column="price", **options), "offers").values


@pytest.mark.parametrize(
    ("where", "values"),
    [
        ("fuel = 'petrol'", (1.5, 1000.5)),
        ("FUEL in ('lpg', 'NA') -- a comment", (2.5, 4)),
        ("price > 2 AND price < 1000;", (2.5, 4)),
        ("price > '10'", (1000.5,)),
        ("\"sale date\" >= DATE '2024-01-01'", (2.5, 1000.5)),
        ("sale_date BETWEEN '2024-02-03' AND '1 March 2024'", (1000.5,)),
        ("sale_date < '13/01/2024'", (1.5,)),
        ("sale_date >= '2024-02'", (2.5, 1000.5)),
        ("year(sale_date) = 2023 OR sale_date IS NULL", (1.5, 4)),
        ("sale_date LIKE '%.2023'", (1.5,)),
        ("strptime(nullif(trim(sale_date), 'NA'), '%d.%m.%Y') < DATE '2024-01-01'", (1.5,)),
        ("model <> '208'", (2.5, 1000.5)),
        ("model = 'Clio'", (2.5,)),
        ("zip = '00501' OR zip = 502", (1.5, 2.5)),
        ("zip LIKE '005%'", (1.5, 2.5)),
        ("NOT sold", (2.5,)),
        ("sold = true AND lower(fuel) SIMILAR TO 'p.*'", (1.5, 1000.5)),
        ('"6" = 4', (4,)),
        ("sale_date < current_date - INTERVAL 1 DAY AND sale_date < now()", (1.5, 2.5, 1000.5)),
    ],
)
def test_numbers_and_dates_have_their_types(source, unconfined, where, values):
    assert keep(source, SALES, where) == values


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d.%m.%y", "%d-%m-%Y"),
        *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日", "%Y-%m", "%YM%m", "%b %Y", "%m/%Y"),
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S-05:00", "%m/%d/%Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT"),
    ],
)
def test_dates_are_read_in_the_usual_spellings(source, unconfined, spelling):
    days = [(1999, 12, 31, 23), (2024, 1, 31, 23), (2024, 2, 1, 0), (2024, 3, 2, 12)]
    rows = [f"{datetime.datetime(*day):{spelling}}\t{price}" for day, price in zip(days, (1, 2, 4, 8), strict=True)]
    assert keep(source, "date\tprice\n" + "\n".join(rows), "date >= DATE '2024-02-01'") == (4, 8)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("2024-Q1", "2024-Q2"),
        ("Q1 2024", "Q2 2024"),
        ("31. März 2024", "1. Mai 2024"),
        ("1er février 2024", "2 août 2024"),
        ("3 de enero de 2024", "3 de abril de 2024"),
        ("March 31st, 2024", "Sept 2nd, 2024"),
        ("1711843200", "1711929600"),
        ("1711843200000", "1711929600000"),
        ("01.02.2024", "01.04.2024"),
        ("2023", "2025"),
    ],
)
def test_periods_and_other_languages(source, unconfined, before, after):
    assert keep(source, f"date\tprice\n{before}\t1\n{after}\t2\n", "date >= '2024-04-01'") == (2,)


def test_day_and_month_are_never_guessed(source, unconfined):
    text, where = "date,price\n01/03/2024,1\n03/01/2024,2\n", "date >= '2024-02-01'"
    with pytest.raises(InputError, match=r"day and month could be swapped in '01/03/2024'.*--date-order dmy"):
        keep(source, text, where)
    assert keep(source, text, where, date_order="dmy") == (1,)
    assert keep(source, text, where, date_order="mdy") == (2,)
    assert keep(source, text, "price > 1") == (2,)
    with pytest.raises(InputError, match="both orders"):
        keep(source, text + "13/01/2024,4\n01/13/2024,8\n", where)
    with pytest.raises(InputError, match="swapped in '01-02-24'"):
        keep(source, "date,price\n2024-01-05,1\n", "date >= '01-02-24'")


def test_it_applies_before_values_are_checked(source, unconfined):
    text = "kind,price\na,$1\nb,€2\nb,ask\nb,NA\nb,NA\nb,NA\nb,5%\na,$3\n"
    read = read_numbers(source(text, where="kind = 'a'"), "offers")
    assert read.values == (1, 3)
    assert "6 rows left out by `where`" in read.summary
    assert keep(source, "kind;price\na;1.250\nb;2,5\n", "kind = 'a'") == (1250,)
    assert read_numbers(source('a,n\nx,12\ny,"1,200"\n', where="n > 20"), "horizon").values == (1200,)


def test_a_number_that_marks_a_missing_value_is_a_number_in_other_columns(source, unconfined):
    assert keep(source, "floor,price\n0,5\n1,0\n2,7\n9,8\n", "floor < 3", missing=("0",)) == (5, 7)


def test_cells_of_another_type_are_pointed_out(source, unconfined):
    read = read_numbers(source("price\n1\nask\n3\n", where="price > 0"), "offers")
    assert read.values == (1, 3)
    assert "'ask' in row 3" in read.warnings[0]


def test_totals_are_found_among_all_rows_and_can_be_asked_for(source, unconfined):
    text = "sex,price\nF,1\nM,2\nTotal,3\nF,4\nM,5\nTotal,9\n"
    assert keep(source, text, "price > 1") == (2, 4, 5)
    assert keep(source, text, "sex = 'Total'") == (3, 9)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("fuel = 'Petrol'", "no row meets.*holds 'NA', 'lpg', 'petrol'"),
        ("sale_date > '2030-01-01'", "no row meets.*from 2023-01-13 to 2024-02-03"),
        ("fuel = petrol", "no column 'petrol'.*single quotes"),
        ("sale date > 1", "not a SQL condition.*double"),
        ("sale_date > 2024-01-01", "cannot be worked out"),
        ("fuel > 1", "cannot be worked out"),
        ("price", "true or false"),
        ("", "not a SQL condition"),
        ("true; SELECT 1", "more than one condition"),
        ("true UNION SELECT 1", "more than one condition"),
        ("true ORDER BY 1", "more than one condition"),
        ("true LIMIT 1", "more than one condition"),
        ("true) OR (true", "not a SQL condition"),
        ("price IN (SELECT * FROM 'other.csv')", "subquery"),
        ("price > avg(price) OVER ()", "window"),
        ("price > avg(price)", "unknown function 'avg'"),
        ("current_setting('threads') = 1", "unknown function"),
        ("getenv('HOME') = ''", "unknown function"),
        ("current_user = 'duckdb'", "no column"),
        ("random() < 0.5", "unknown function"),
        ("length(repeat('x', 2000000000)) > 0", "unknown function"),
        ("fuel::INET IS NULL", "cannot be worked out"),
        ("price > $1", "condition"),
        ("NOT " * 300 + "true", "nested too deeply"),
        ("true OR " * 20_000 + "true", "longer than the limit"),
    ],
    ids=lambda text: text[:40],
)
def test_anything_but_a_condition_on_the_rows_is_refused(source, unconfined, where, message):
    with pytest.raises(InputError, match=f"--where.*{message}"):
        keep(source, SALES, where)


def test_the_database_itself_reaches_no_file(tmp_path):
    (tmp_path / "other.csv").write_text("a\n1\n")
    for statement in (f"FROM '{tmp_path}/other.csv'", "SET enable_external_access = true"):
        with pytest.raises(InputError, match=r"disabled|locked"), sql_engine._connect() as database:
            database.execute(statement)


@pytest.mark.slow
def test_time_and_memory_are_bounded(source, monkeypatch):
    swelling = "fuel"
    for _ in range(12):
        swelling = f"replace({swelling}, 'p', '{'p' * 100}')"
    monkeypatch.setattr(file_limits, "MAX_MEMORY", 1_000_000_000)
    with pytest.raises(InputError, match=r"(?i)memory|size"):
        keep(source, SALES, f"length({swelling}) > 0")
    monkeypatch.setattr(file_limits, "CONDITION_SECONDS", 2)
    with pytest.raises(InputError, match="longer than the limit of 2 seconds"):
        keep(source, f"note,price\n{'a' * 2_000_000},1\n", f"note LIKE '%{'a_' * 40_000}b%'")
