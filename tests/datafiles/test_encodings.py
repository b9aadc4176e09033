import codecs

import pytest

from stoptables.datafiles.reader import decode
from stoptables.model.errors import InputError

TEXT = 'file = "Verkäufe.csv"\ncolumn = "Preis €"\n'


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(c) for c in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.encode("mac_roman"),
        TEXT.encode() + b"\x1a",
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
    ],
)
def test_every_way_of_saving_gives_the_same_text(data):
    assert decode(data, "grid.toml") == TEXT


@pytest.mark.parametrize("codec", ["cp1252", "mac_roman"])
@pytest.mark.parametrize("text", ["café", "Müller", "£250", "250 €", "1\xa0250", "Straße", "São João", "Søren"])
def test_one_western_word_is_enough(text, codec):
    assert decode(text.encode(codec), "a.csv") == text


def test_other_scripts_are_detected():
    text = "адрес;цена квартиры\nулица Ленина, новый дом;100\nбольшая Садовая улица;200\n"
    assert decode(text.encode("cp1251"), "a.csv") == text


def test_a_guessed_code_page_is_warned_of(caplog):
    decode(TEXT.encode("utf-16"), "grid.toml")
    assert not caplog.messages
    decode(TEXT.encode("cp1252"), "grid.toml")
    assert "grid.toml is not UTF-8, and was read as cp1252" in caplog.text


def test_a_grid_is_not_told_of_an_option_that_only_data_files_have():
    with pytest.raises(InputError, match=r"save it as UTF-8\.$"):
        decode("ä ö ü\n".encode() + b"\xe9", "grid.toml")


def test_a_given_encoding_is_used_unless_the_file_has_a_mark():
    assert decode("100 Kč".encode("cp1250"), "a.csv", "cp1250") == "100 Kč"
    assert decode("100 Kč".encode("utf-16"), "a.csv", "cp1250") == "100 Kč"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"a\r\nb\r\n\xe9\n", "utf-8", "row 3 is not valid utf-8"),
        ("price".encode("utf-16")[:-1], None, "not valid utf-16"),
        ("ä ö ü\n".encode() + b"\xe9", None, "row 2 is not valid utf-8"),
        (b"a", "klingon", "unknown encoding 'klingon'"),
        (b"a", "hex", "unknown encoding"),
        (bytes(range(256)), None, "not a text file"),
        (b"price\n100\n2\x000\n", None, "row 3 holds the control character"),
    ],
)
def test_what_cannot_be_decoded_is_refused(data, encoding, message):
    with pytest.raises(InputError, match=f"^a.csv: .*{message}"):
        decode(data, "a.csv", encoding)
