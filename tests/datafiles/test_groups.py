"""Offers by segment, from files and from folders of Parquet, and tables of settings."""

import datetime
import decimal
import io
import json
import re

import numpy as np
import polars as pl
import pytest

from stoptables.datafiles import file_limits, joining
from stoptables.datafiles.reader import Source, read_groups, read_settings
from stoptables.model.errors import InputError
from workbooks import WRITERS

DAY = datetime.date(2024, 1, 31)


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(saved := io.BytesIO())
    return saved.getvalue()


def offers(source, **options):
    return dict(read_groups(source, **options).frame.select("segment", "values").rows())


def test_each_combination_has_its_own_offers(source):
    text = 'Region,model,price\n West ,007,1\nEast,7.0,2\nWest,007,4\n,7,8\nNA,"é""=",16\nEast,7,32\n'
    read = read_groups(source(text, by=("region", "model")))
    assert read.frame.columns == ["segment", "keys", "values"]
    assert [(name, json.loads(keys), values) for name, keys, values in read.frame.rows()] == [
        ("East/7", {"region": "East", "model": "7"}, [2, 32]),
        ('NA/é"=', {"region": "NA", "model": 'é"='}, [16]),
        ("West/007", {"region": "West", "model": "007"}, [1, 4]),
    ]
    assert "3 segments" in read.summary
    assert "1 row with a blank in column 'Region' skipped (first in row 5)" in read.summary
    assert read_groups(source("price\n3\n1\n")).frame.rows() == [("", "{}", [3, 1])]


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ([7.0, 7.5, float("nan")], ["7", "7.5"]),
        ([-0.0, 1e17, None], ["0", "100000000000000000"]),
        (pl.Series([0.1, 2, None], dtype=pl.Float32), ["0.1", "2"]),
        ([1, 2**60 + 1, None], ["1", str(2**60 + 1)]),
        ([decimal.Decimal("1.000"), decimal.Decimal("2.000"), None], ["1", "2"]),
        ([DAY, DAY + datetime.timedelta(1), None], ["2024-01-31", "2024-02-01"]),
        ([datetime.datetime(2024, 1, 31, hour) for hour in (0, 9)] + [None], ["2024-01-31", "2024-01-31 09:00:00"]),
        (pl.Series([" 01", "1.000", " "], dtype=pl.Categorical), ["01", "1.000"]),
        ([False, True, None], ["false", "true"]),
    ],
)
def test_typed_cells_are_spelled_as_names(source, keys, names):
    file = source(parquet(key=keys, price=[1, 2, 4]), by=("key",))
    assert offers(file) == dict(zip(names, ([1], [2]), strict=True))
    assert read_settings(file)["key"].to_list() == [*names, None]


def test_workbooks_and_json_spell_names_alike(source, unconfined):
    book = WRITERS["xlsx"]({"a": [["key", "price"], [7.0, 1], ["007", 2], [DAY, 4]]})
    records = json.dumps([{"key": key, "price": price} for key, price in ((7.0, 1), ("007", 2), (str(DAY), 4))])
    for data in (book, records):
        assert offers(source(data, by=("key",))) == {"7": [1], "007": [2], "2024-01-31": [4]}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("a,b,price\nx/y,z,1\nx,y/z,2\n", {"by": ("a", "b")}, "both be the segment 'x/y/z'"),
        (f"a,price\n{'é' * 501},1\n", {"by": ("a",)}, "more than 500 characters"),
        (parquet(a=["x\0"], price=[1]), {"by": ("a",)}, "row 1.*NUL"),
        (parquet(a=[[1]], price=[1]), {"by": ("a",)}, "cannot name a segment"),
        ("a,price\nx,1\n", {"by": ("a", "A")}, "twice"),
        ("a,price\nx,1\n", {"by": ("b",)}, "no column 'b'"),
        ("a,price\nx,1\n", {"by": ("price",), "column": "price"}, "both name the segments"),
        ("a,price\nx,1\nx,1e101\n", {"by": ("a",)}, r"row 3.*between 1e-100 and 1e\+100"),
    ],
    ids=range(8),
)
def test_what_cannot_be_a_segment_is_refused(source, data, options, message):
    with pytest.raises(InputError, match=message):
        read_groups(source(data, **options), may_be_empty=True)


def test_no_segment_vanishes_in_silence(source):
    read = read_groups(source("make,price\nbp,1\nBP,2\nEsso,NA\nTotal,3\n", by=("make",)))
    assert read.frame["segment"].to_list() == ["BP", "Total", "bp"]
    assert "1 segment left out for want of a usable value, such as 'Esso'" in read.warnings[0]
    assert "'BP' and 'bp' differ only in case" in read.warnings[1]
    read = read_groups(source("make,price,count\na,1,0\nb,2,3\n", by=("make",)))
    assert read.frame.drop("keys").rows() == [("b", [2], [3])]
    assert "such as 'a'" in read.warnings[0]


@pytest.mark.parametrize("other", ["Su\u0308d 1", "Süd  1", "Süd\xa01", "Süd １", "Süd 1."])
def test_names_that_look_alike_stay_apart_with_a_warning(source, other):
    read = read_groups(source(f"area,price\nSüd 1,1\n{other},2\n", by=("area",)))
    assert len(read.frame) == 2
    assert "differ only in" in read.warnings[0]


def test_keys_and_order_are_never_taken_for_values_or_weights(source):
    read = read_groups(source("weight,count,paid\n5,2,10\n5,1,20\n5,1,15\n", by=("weight",), order_by="count"))
    assert read.frame.drop("keys").rows() == [("5", [20, 15, 10])]


def test_times_are_as_written_and_order_takes_zones_into_account(source):
    text = "at,price\n2024-10-27T02:10+01:00,1\n2024-10-27T02:20+02:00,2\n"
    zoned = pl.Series(["2024-10-27T01:10Z", "2024-10-27T00:20Z"]).str.to_datetime("%FT%RZ", time_zone="UTC")
    for data in (text, parquet(at=zoned.dt.convert_time_zone("Europe/Berlin"), price=[1, 2])):
        frame = read_groups(source(data, order_by="at")).frame
        assert frame.schema["times"] == pl.List(pl.Datetime("us"))
        assert frame.row(0)[2:] == ([2, 1], [datetime.datetime(2024, 10, 27, 2, minute) for minute in (20, 10)])


@pytest.mark.parametrize(
    ("data", "where"),
    [
        ("a,price\n", None),
        ("", None),
        ("a,price\nx,NA\n", None),
        ("a,price\n,1\n", None),
        ("a,price\nx,1\n", "price > 1"),
        (parquet(a=[], price=[]), None),
        (parquet(a=pl.Series([None], dtype=pl.String), price=[1]), None),
        (parquet(a=[None], price=[1]), None),
        (None, None),
    ],
    ids=range(9),
)
def test_no_usable_row_is_an_error_unless_that_is_allowed(source, tmp_path, unconfined, data, where):
    file = Source(tmp_path, by=("a",)) if data is None else source(data, by=("a",), where=where)
    read = read_groups(file, may_be_empty=True)
    assert (read.frame.shape, len(read.warnings)) == ((0, 3), 1)
    with pytest.raises(InputError):
        read_groups(file)


@pytest.fixture
def folder(tmp_path):
    def write(files, **options):
        for name, data in files.items():
            (file := tmp_path / "bids" / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(data)
        return Source(tmp_path / "bids", **options)

    return write


def test_a_folder_is_read_with_its_hive_columns(folder):
    files = {
        "zip=007/day=2024-01-31/000000_0": parquet(paid=[1, 2]),
        "zip=007/day=2024-01-30/old.parquet": parquet(paid=[64]),
        "zip=a%2Fb%20%C3%A9/day=2024-02-01/x.parquet": parquet(paid=[4.5], note=["new"]),
        "zip=__HIVE_DEFAULT_PARTITION__/day=2024-02-01/x.parquet": parquet(paid=[8]),
        "zip=8/day=2024-01-01/null.parquet": parquet(paid=[None], note=pl.Series([None], dtype=pl.String)),
        "zip=9/day=2024-02-01/empty.parquet": parquet(paid=[]),
        **dict.fromkeys(("_SUCCESS", "zip=007/.x.crc"), b""),
        "_temporary/zip=007/x.parquet": parquet(paid=[16]),
    }
    assert offers(folder(files, by=("zip",), where="day >= '2024-01-31'")) == {"007": [1, 2], "a/b é": [4.5]}
    assert offers(folder({})) == {"": [64, 1, 2, 8, 4.5]}


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("b.parquet", b"", "b.parquet: this is not Parquet"),
        ("b.parquet", parquet(paid=[1.0])[:-9], "b.parquet: the Parquet file is damaged"),
        ("b.parquet", parquet(paid=[1.0, float("inf")]), "row 2 of b.parquet"),
        ("_delta_log/0.json", b"{}", "Delta"),
    ],
    ids=range(4),
)
def test_a_bad_file_in_a_folder_is_named(folder, name, data, message):
    with pytest.raises(InputError, match=message):
        read_groups(folder({"a.parquet": parquet(paid=[1.0]), name: data}))


@pytest.mark.parametrize("limit", ["MAX_PARQUET_ROWS", "MAX_SEGMENTS", "MAX_FILES"])
def test_limits_count_all_of_a_folder(folder, monkeypatch, limit):
    file = folder({f"a={at}/x": parquet(paid=[at]) for at in range(3)}, by=("a",))
    monkeypatch.setattr(file_limits, limit, 3)
    assert len(offers(file)) == 3
    monkeypatch.setattr(file_limits, limit, 2)
    with pytest.raises(InputError, match=r"limit (is|of) 2"):
        read_groups(file)


def test_a_large_file_has_only_the_needed_columns_read(source, unconfined, monkeypatch):
    monkeypatch.setattr(joining, "_FEW_ROWS", 0)
    monkeypatch.setattr(file_limits, "MAX_PARQUET_CELLS", 4 * 3)
    columns = {"note": list("xyz"), "Sale day": [DAY] * 3, "k": list("aab"), "paid": [1, 2, 4], "count": [3, 1, 1]}
    file = source(parquet(**columns, other=list("uvw")), by=("k",), where="sale_day < '2025-01-01'")
    assert read_groups(file).frame.drop("keys").rows() == [("a", [1, 2], [3, 1]), ("b", [4], [1])]
    file = source(parquet(item=["a", "b", "Total"], paid=[1, 2, 3], other=[5, 6, 7]), column="2")
    assert offers(file) == {"": [1, 2]}


def find_far(values):
    """Whether up to three values, and under half, lie beyond the others by over five times their range."""
    ordered = sorted(values)
    for below, above in np.ndindex(4, 4):
        if 0 < below + above <= 3 and 2 * (below + above) < len(values):
            others = ordered[below : len(values) - above]
            reach = 5 * (others[-1] - others[0])
            if sum(not others[0] - reach <= value <= others[-1] + reach for value in values) == below + above:
                return True
    return False


def test_far_values_are_counted_over_all_segments_in_one_line(source):
    rng = np.random.default_rng(1)
    samples = [np.round(rng.standard_cauchy(rng.integers(1, 12)) ** 3).tolist() for _ in range(400)]
    data = parquet(k=[at for at, each in enumerate(samples) for _ in each], price=np.concatenate(samples))
    [warning] = read_groups(source(data, by=("k",))).warnings
    assert f"in {sum(map(find_far, samples))} segments" in warning
    [warning] = read_groups(source("price\n-900\n4\n5\n6\n999\n")).warnings
    assert all(part in warning for part in ("'-900' in row 2, '999' in row 6", "`where`", "`trim`"))
    assert [len(read_groups(source("4\n5\n6\n5\n999\n", trim=trim)).warnings) for trim in (0.19, 0.2)] == [1, 0]
    assert read_groups(source("price,count\n4,1\n5,1\n999,1\n")).warnings == ()


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_usual_offers_are_seldom_called_far(source, family):
    values = getattr(np.random.default_rng(2), family)(size=(2000, 200))
    values[0, 0] = 1e6  # so that there is a count to read
    [warning] = read_groups(source(parquet(k=np.repeat(range(2000), 200), price=values.ravel()), by=("k",))).warnings
    assert int(re.search(r"in (\d+) segment", warning)[1]) <= 1 + 2000 * 0.005


def test_settings_are_text_with_plain_numbers(source):
    text = (
        "Settings for spring\n\nRegion;Model;n;cost;decline;offers;people\n"
        "NA;007;;;;normal(1,2);\nWest;7.0;1.200;1.200,50 €;2,5%;100,200;1.5\nTotal;x;;;;;\n"
    )
    frame = read_settings(source(text, by=("region", "model")))
    assert frame.columns == ["row", "region", "model", "n", "cost", "decline", "offers", "people"]
    assert frame.rows() == [
        (4, "NA", "007", None, None, None, "normal(1,2)", None),
        (5, "West", "7", "1200", "1200.5", "2.5%", "100,200", "1.5"),
        (6, "Total", "x", None, None, None, None, None),
    ]
    assert read_settings(source('Segment,cost\n01,"$1,200"\n')).rows() == [(2, "01", "1200")]
    assert read_settings(source("segment;offers\na;normal(1,2)\n")).rows() == [(2, "a", "normal(1,2)")]
    assert read_settings(source("cost\n1\n2.50\n")).rows() == [(2, "1"), (3, "2.5")]
    with pytest.raises(InputError, match="decimals or thousands"):
        read_settings(source("segment;cost\na;1,200\n"))
    with pytest.raises(InputError, match="two columns are headed 'cost'"):
        read_settings(source("segment,cost,cost\na,1,2\n"))


def test_settings_with_a_decimal_comma_bring_no_warning_of_points(source, caplog):
    assert read_settings(source("segment;cost;fallback\na;1,5;1.000\n")).rows() == [(2, "a", "1.5", "1000")]
    assert not caplog.text


@pytest.mark.parametrize("label", ["", "Unit"])
def test_settings_leave_out_units_and_totals_and_say_so(source, caplog, label):
    frame = read_settings(source(f"segment,n,cost\n{label},days,EUR\na,10,1\nb,20,2\nTotal,30,\n"))
    assert frame.rows() == [(3, "a", "10", "1"), (4, "b", "20", "2")]
    assert "row 2 is taken for a row of units" in caplog.text
    assert "'Total' in row 5" in caplog.text
    assert len(read_settings(source("segment,n\nEsso,10\nShell,20\nTotal,25\n"))) == 3
