"""Seeded properties: a known column comes back whatever it is dressed in, and no input ends in a crash."""

import bz2
import csv
import datetime
import gzip
import io
import json
import lzma
import random
import zipfile
from contextlib import suppress
from dataclasses import replace

import polars as pl

from stoptables.datafiles.reader import read_groups, read_numbers, read_sequences, read_settings
from stoptables.inputs.grid import GridText, read_grid
from stoptables.model.errors import InputError
from stoptables.model.notation import parse_number, parse_numbers, parse_whole
from stoptables.model.offers import parse_distribution
from tiers import seeds
from workbooks import WRITERS

NAMES = ["Ann", "Max", "Zoë", "Lee, Bo", 'the "Elms"', "Total Homes", "Somme", "a;b", "NA", "007"]
MARKS = ["", "NA", "n/a", ".", "...", "-", "NaN", "#N/A", "null"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y", "%Y-%m-%d %H:%M:%S"]
START = datetime.date(2023, 12, 25)


def make_sales(rng):
    """Rows of a date, a name and a price in cents, which is None where it is missing."""
    cents = [rng.randrange(100, 10**7) for _ in range(rng.randint(6, 30))]
    for _ in range(rng.randint(0, 3)):
        cents.insert(rng.randint(0, len(cents)), None)
    return [
        (START + datetime.timedelta(days=3 * at), rng.choice(NAMES) if at % 2 else "Di", price)
        for at, price in enumerate(cents)
    ]


def dress_rows(rng, sales, spell_date, spell_price):
    order = rng.sample(range(3), 3)
    rows = [("Date", "Seller", rng.choice(["Price", "rent", "Asked (EUR)"]))]
    rows += [("", "", rng.choice(["EUR", "kr/m²", "bushels"]))] * rng.randint(0, 1)
    rows += [(spell_date(day), who, spell_price(cents) if cents else rng.choice(MARKS)) for day, who, cents in sales]
    rows += [("", "Total", spell_price(sum(cents or 0 for *_, cents in sales)))] * rng.randint(0, 1)
    above = rng.choice([[], [["Sales in the north"], []], [["# exported today"]]])
    below = rng.choice([[], [["Source: an office"]], [[], ["Figures may be revised"], ["* estimated"]]])
    return [*above, *([row[at] for at in order] for row in rows), *below]


def dress_as_text(rng, sales):
    mark, grouper = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
    money, dates = rng.choice(["{}", "{} €", "${}", " {} "]), rng.choice(DATES)
    marks = str.maketrans({".": mark, ",": grouper})
    rows = dress_rows(
        rng, sales, lambda day: f"{day:{dates}}", lambda cents: money.format(f"{cents / 100:,.2f}".translate(marks))
    )
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator="\r\n").writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def dress_as_workbook(rng, sales):
    rows = [row + [""] * (3 - len(row)) for row in dress_rows(rng, sales, lambda day: day, lambda cents: cents / 100)]
    return WRITERS[rng.choice(list(WRITERS))]({**rng.choice([{}, {"About": [["Made up"]]}]), "Sales": rows})


def dress_as_records(rng, sales):
    records = [{"date": str(day), "seller": who, "price": cents and cents / 100} for day, who, cents in sales]
    saved = io.BytesIO()
    pl.DataFrame(records).write_parquet(saved)
    texts = [json.dumps(records), json.dumps({"data": records}), "\n".join(map(json.dumps, records))]
    return rng.choice([saved.getvalue(), *(text.encode() for text in texts)])


def dress(rng, sales):
    return rng.choice([dress_as_text] * 4 + [dress_as_workbook, dress_as_records])(rng, sales)


def pack(rng, data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sales", data)
        archive.writestr("LICENSE", "Anyone may use this.")
    compress, cut = rng.choice([gzip, bz2, lzma]).compress, rng.randrange(len(data) + 1)
    streams = compress(data[:cut]) + bytes(rng.choice([0, 4])) + compress(data[cut:])
    return rng.choice([data, data, streams, packed.getvalue()])


def test_a_known_column_is_read_back(source, unconfined):
    for seed in seeds(30, 1000):
        rng = random.Random(seed)
        sales = make_sales(rng)
        if 5 * sum(who == "007" for _, who, _ in sales) >= len(sales):  # the sellers would be a column of numbers too
            sales = [(day, who.replace("007", "Bond"), cents) for day, who, cents in sales]
        since = rng.choice([None, sales[2][0]])
        file = source(pack(rng, dress(rng, sales)), where=since and f"date >= DATE '{since}'")
        wanted = tuple(cents / 100 for day, _, cents in sales if cents and day >= (since or START))
        assert read_numbers(file, "offers").values == wanted, seed


def test_known_segments_are_read_back_in_order(source, unconfined):
    for seed in seeds(40, 1000):
        rng = random.Random(seed)
        sales, wanted = make_sales(rng), {}
        for day, who, cents in sales:
            if cents:
                wanted.setdefault(who, []).append((cents / 100, day))
        data = pack(rng, dress(rng, rng.sample(sales, len(sales))))
        file = source(data, by=("seller",), order_by="date", where="seller <> 'Total'")
        rows = read_groups(file).frame.select("segment", "values", pl.col("times").cast(pl.List(pl.Date))).rows()
        assert {who: list(zip(*lists, strict=True)) for who, *lists in rows} == wanted, seed


def write_ledger(rng, amounts):
    """As accounts are exported: negatives in some dress, no field for a missing note, perhaps each line in quotes."""
    separator, negative = rng.choice(",;\t|"), rng.choice(["-{}", "{}-", "({})", "−{}", "${}-"])
    rows = [["segment", "cost", "note"]]
    for at, amount in enumerate(amounts):
        spelled = f"{abs(amount):,.2f}"
        rows.append([f"0{at}", negative.format(spelled) if amount < 0 else spelled, *["a note"] * rng.randint(0, 1)])
    csv.writer(text := io.StringIO(), delimiter=separator, quoting=rng.choice([0, csv.QUOTE_ALL])).writerows(rows)
    lines = text.getvalue().splitlines()
    return (
        "".join('"{}"\n'.format(line.replace('"', '""')) for line in lines) if rng.random() < 0.4 else text.getvalue()
    )


def test_a_known_ledger_is_read_back_as_offers_and_as_settings(source):
    for seed in seeds(60, 1000):
        rng = random.Random(seed)
        amounts = tuple(rng.randrange(-(10**6), 10**6) / 100 for _ in range(rng.randint(2, 12)))
        file = source(write_ledger(rng, amounts), column="cost")
        assert read_numbers(file, "offers").values == amounts, seed
        settings = read_settings(file).select("segment", pl.col("cost").cast(pl.Float64)).rows()
        assert settings == [(f"0{at}", amount) for at, amount in enumerate(amounts)], seed


PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t,;|\"' .-0919%$()[]{}:=\\\0\xff"),
    *(b"NA", b"Total", b"1e999", b"1,250", b"count", b"rank", b"search", b"Source:", b"31/02/2024", b"sep=", b"9" * 30),
]


def mutate(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), data[other : other + rng.randint(1, 40)]])
        data[at : at + rng.choice([0, 1, len(piece), len(piece), 30, 3000])] = piece
    return bytes(data)


def read_mutant(rng, source):
    data = dress(rng, make_sales(rng))
    data = rng.choice([mutate(rng, pack(rng, data)), pack(rng, mutate(rng, data)), mutate(rng, data)])
    options = {"column": "3", "missing": ("skip",), "decimal": ",", "where": "date > '2024-01-09' OR \"3\" > 5"}
    file = source(data, **{key: value for key, value in options.items() if rng.random() < 0.2})
    with suppress(InputError):
        if rng.random() < 0.3:
            return read_sequences(file, None, rng.choice([None, "date"])).frame["score"].to_list()
        if rng.random() < 0.3:
            read_settings(replace(file, by=("seller",)))
            return read_groups(replace(file, by=("seller",), order_by="date")).frame["values"].explode().to_list()
        return read_numbers(file, rng.choice(["offers", "offers", "horizon", "reward"])).values
    return None


def test_a_damaged_file_gives_finite_numbers_or_an_input_error(source):
    results = [read_mutant(random.Random(seed), source) for seed in seeds(100, 3000)]
    assert any(results)
    assert all(len(values) > 0 and pl.Series(values).is_finite().all() for values in results if values is not None)


GRID = b"""
[problems.house]
kind = "offers"
offers = { file = ["data.csv"], column = "price", missing = ["x", -9] }
cost = 2.5
[problems.bands]
kind = "rank_reward"
reward = [5, -2, 0]
[horizons.mixed]
mix = [{ horizon = "uniform", n = 5, weight = 2 }, { n = 3 }]
[horizons.seen]
file = "d*.csv"
[[sweep]]
problem = ["top_k", "house", "bands"]
n = ["1..12", 100]
k = [1, 2]
horizon = ["fixed", "binomial(0.8)", "mixed", "seen"]
compare = ["fixed", { horizon = "poisson", n = 6 }]
"""
NUMBERS = [b"1,000", b"10k", b"$2,000", b"-1.5e3", b"1/3", b"80%", b"1..6", b"1,2,5", b"normal(0, 1)", b"integers(1,6)"]


def parse_mutants(rng, grid_file):
    """How many of a grid and some numbers are still accepted."""
    accepted = 0
    with suppress(InputError):
        read_grid(GridText("grid", str(grid_file), mutate(rng, GRID).decode(errors="replace")))
        accepted += 1
    text = mutate(rng, rng.choice(NUMBERS)).decode(errors="replace")
    for parse in (parse_number, parse_numbers, parse_whole, lambda what, given: parse_distribution(given)):
        with suppress(InputError):
            parse("it", text)
            accepted += 1
    return accepted


def test_a_damaged_grid_or_number_is_parsed_or_is_an_input_error(source, tmp_path):
    source("price\n3\n5\n")
    read_grid(GridText("grid", str(tmp_path / "grid.toml"), GRID.decode()))
    assert sum(parse_mutants(random.Random(seed), tmp_path / "grid.toml") for seed in seeds(500, 10_000)) > 0
