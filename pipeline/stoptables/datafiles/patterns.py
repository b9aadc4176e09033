"""Patterns for what a cell may hold. They mean the same to Python's `re` and to polars."""

import re

# Spreadsheets pad and group with no-break and thin spaces; web pages leave invisible marks behind.
SPACES = " \u00a0\u2009\u202f"
PADDING = SPACES + "\t\n\v\f\u2007\u3000\u200b\u200e\u200f\u2060\ufeff"
APOSTROPHES = "'’"
MINUS = "\\-−–"

_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|INR|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|MXN|ZAR|SGD|HKD|KRW"
_CODES += "|RUB|TRY|ILS|AED|SAR|THB|IDR|UAH"
CURRENCY = rf"(?:[A-Z]{{0,3}}[$¢£¥₠-₿฿￥￡円元]|{_CODES}|(?:[kK]r|Fr|Rs|руб)\.?|zł|Kč|Ft)"
EXPONENT = "(?:[eE][+-]?[0-9]+)?"


def _digits(mark: str) -> str:
    """An unsigned number whose decimal mark is `mark`. Groups must be regular and of one kind."""
    groupers = [f"[{SPACES}]", f"[{APOSTROPHES}]", "," if mark == "." else r"\."]
    wholes = ["[0-9]+", *(f"[1-9][0-9]{{0,2}}(?:{grouper}[0-9]{{3}})+" for grouper in groupers)]
    if mark == ".":
        wholes.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    whole, point = f"(?:{'|'.join(wholes)})", f"[{mark}]"
    # "250,-" is a round price.
    return f"(?:(?:{whole}(?:{point}[0-9]+)?|{point}[0-9]+){EXPONENT}|{whole}{point}[{MINUS}]{{1,2}})"


def _number(digits: str) -> str:
    gap, sign = f"[{SPACES}]*", f"[+{MINUS}]"
    before, after = f"(?:{CURRENCY}{gap})", f"(?:{gap}(?:{CURRENCY}|%))"
    forms = (
        f"{sign}?{before}{digits}",
        f"{before}{sign}{digits}",
        f"{sign}?{digits}{after}?",
        # Accountants' negatives. A dash after yen marks a round price.
        f"[$£€]?{digits}{gap}[{MINUS}]{after}?|{digits}{after}{gap}[{MINUS}]",
        rf"\({before}?{digits}\)|{before}\({digits}\)|\({digits}{after}\)|\({digits}\){after}",
    )
    body = f"(?:{'|'.join(forms)})"
    # A leading apostrophe and ="…" are how people keep a spreadsheet from reformatting a number.
    return f'^(?:\'?{body}|="{body}")$'


PLAIN = rf"^[+-]?[0-9]+(?:\.[0-9]+)?{EXPONENT}$"
NUMBER_WITH = {mark: _number(_digits(mark)) for mark in ".,"}
# A formula that was never calculated has no result, or a 0 in its place. That counts in finding a table's columns.
UNCALCULATED, PLACEHOLDER = "#UNCALCULATED!", "#UNCALCULATED0!"
NUMBER = _number(f"(?:{_digits('.')}|{_digits(',')})") + f"|^{PLACEHOLDER}$"

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = (
    "(?i)^(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}(?:[ T].*)?|[0-9]{1,2}:[0-9]{2}.*"
    f"|[0-9]{{1,2}}[-/. ]+{_MONTH}(?:[-/., ]+[0-9]{{2,4}})?|{_MONTH}[-. ]+[0-9]{{1,2}}(?:,? [0-9]{{4}})?)$"
)
FORMULA_ERROR = r"^(?:#[A-Z][A-Z/0_]+[!?]?|###+|Err:[0-9]+)$"
NOT_FINITE = r"(?i)^[+-]?(?:nan|inf|infinity|∞)$"
BOOLEAN = "(?i)^(?:true|false|wahr|falsch|vrai|faux|yes)$"
UNREADABLE = "<neither text nor a number>"  # stands for a list, an object or bytes
# Eurostat writes ":", with or without a flag, and British statistics "[x]".
MISSING = (
    r"(?i)^(?:#?n[/.]?[ad]\.?|[<(]n/?a[>)]|#nv|k\.a\.|\\n|#?null!?|none|nil|-?nan|nat|missing|not available"
    r"|[-–—−?.…]+|:(?: [a-z]{1,3})?|\[[cxz]\])$"
)
SUMS = "(?:grand |sub[- ]?)?totals?|sum|(?:gesamt|zwischen)?summe|(?:ins)?gesamt|somme|totaal|totale|suma"
SUMS += "|summa|razem|итого|всего|合計|合计|总计"
# How a note below a table starts.
NOTE = (
    r"(?i)^(?:(?:data )?(?:sources?|(?:foot)?notes?|quellen?|fuentes?|fonte|bron|stand|last updated?|generated"
    r"|exported)\s*:|©|\(c\) |copyright |[_=]{3}|\(\d+ rows?\b)"
)
# These may say something of the value, so they are not skipped unasked.
NO_VALUE = r"(?i)^(?:unknown|pending|withdrawn|tb[acd]|no (?:offer|bid|data|value)s?)$"

_NUMBER = re.compile(NUMBER)


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return len(text) <= 400 and _NUMBER.match(text) is not None
