"""What one cell spells: a date, a month, a number or a missing value."""

import datetime
import functools
import re
import unicodedata
from typing import NamedTuple

CLOCK = re.compile(
    r"(?P<h>\d\d?)(?::(?P<m>\d\d?)(?::(?P<s>\d\d?(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?"
)
_WITH_CLOCK = re.compile(rf"(?P<date>.*?)(?:(?<=\d)t|,? +|_)(?P<clock>{CLOCK.pattern})")
_BARE_HOUR = re.compile(r"^(\d{4}[-/]\d+[-/]\d+[ t]\d\d)(\d\d)?(\d\d)?(?=$|[z+-])")
# A quote mark, the first day of a week's range, a Japanese weekday, or a European zone.
_ASIDES = re.compile(r"^'|^\d{4}-\d\d-\d\d/(?=\d{4}-)|\([月火水木金土日]\)| ?\([cew]es?t\)")
_RANGE = re.compile(r" (?:[-\N{EN DASH}]|to) |(?<=:\d\d)\N{EN DASH}")
_QUARTERS = re.compile(r"(\d{4})[-/ ]?[qt]([1-4])|(?:[qt]([1-4])|([1-4])q)[-/ ]?(\d{4}|\d\d)")
_WEEKS = re.compile(r"(\d{4})[- ]?w(\d\d?)")
_COMPACT = re.compile(r"([12]\d{3})(\d\d)(\d\d)")
_TOKENS = re.compile(r"\d+|[a-z]+")
_SHAPE = re.compile(r"[\da-z]+([-/., ]+[\da-z]+)*\.?")
_FILLERS = {"st", "nd", "rd", "th", "of", "de", "m"}

MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "<na>", "(na)", "null", "none", "nil", "missing"),
    *("nd", "n.d.", "n/e", "k.a.", "\\n"),
    *(".", "..", "...", "…", ":", "?", "--", "---"),
}
ERROR = re.compile(r"#(N/?A|NV|[A-Z/0]+[!?])", re.IGNORECASE)  # a spreadsheet's
UNCOMPUTED = "=formula"  # in place of one whose value a workbook does not hold
DASHES = {"-", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"}

# English, German, French, Spanish, Italian, Portuguese and Dutch, with no accents.
_MONTHS = [
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
WEEKDAY = re.compile(
    r"^((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so)\b\.?,? *"
)

_PARTS = {
    "year": "year yr yyyy jahr annee ano anno jaar 年",
    "quarter": "quarter qtr quartal vierteljahr trimestre",
    "month": "month mon mo mm monat mois mes mese maand period 月",
    "week": "week wk woche kw semaine semana",
    "day": "day dd dy tag jour dia giorno dag 日",
    "day_of_year": "doy dayofyear day_of_year",
    "hour": "hour hr hh stunde heure hora 時",
    "minute": "minute",
}
PARTS = {name: part for part, names in _PARTS.items() for name in names.split()}
DATE_NAMES = {"date", "datum", "fecha", "time", "month", "day", "week", "period", "timestamp", "ds"}
FLAGS = re.compile(r"(.*[ _])?(flags?|footnotes?|(foot)?note_?codes?|status|symbols?)")  # names
TIME_NAMES = DATE_NAMES | set(PARTS)


class Spelt(NamedTuple):
    """A date's fields in the order written. ``order`` is None if they could be in several."""

    fields: tuple[str, ...]
    order: str | None  # such as "ymd" or "my"
    clock: str = ""

    def iso(self, order: str | None = None) -> str | None:
        """None if there is no such date."""
        named = dict(zip(self.order or order or "", self.fields, strict=False))
        if len(named.get("y", "")) not in (2, 4) or len(named.get("d", "")) > 2:
            return None
        try:
            day = datetime.date(int(full_year(named["y"])), int(named["m"]), int(named.get("d", 1)))
        except (ValueError, OverflowError):
            return None
        return _with_clock(day, self.clock) if self.clock else day.isoformat()


def frequency_of(cell: str) -> str | None:
    """Of a year, or of a part of one that is named with it or coded as at the BLS."""
    text = plain(cell)
    if re.fullmatch(r"(1[6-9]|2[01])\d\d|m13|q05|s03|a01", text):
        return "year"
    if re.fullmatch(r"\d{4}[- ]?[hs][12]|s0[12]", text):
        return "half-year"
    if _QUARTERS.fullmatch(text) or re.fullmatch(r"q0[1-4]", text):
        return "quarter"
    date = spelt(text) if len(text) < 16 else None
    is_month = (date and date.order in ("ym", "my")) or re.fullmatch(r"m[01]\d", text)
    return "month" if is_month else None


def full_year(year: str) -> str:
    """Two digits follow strptime's rule, and any others stay."""
    is_short = len(year) == 2 and year.isdecimal()
    return ("19" if int(year) >= 69 else "20") + year if is_short else year


def spelt(text: str) -> Spelt | None:
    """None if the text is not shaped like a date."""
    text = WEEKDAY.sub("", _ASIDES.sub("", plain(text)))
    start, *end = _RANGE.split(text, maxsplit=2)
    if len(end) == 1 and (CLOCK.fullmatch(end[0]) or spelt(end[0])):
        # After a date with no clock, a clock is its time and not the end of a range.
        text = f"{start} {end[0]}" if ":" not in start and CLOCK.fullmatch(end[0]) else start
    text = _BARE_HOUR.sub(lambda match: f"{match[1]}:{match[2] or '00'}:{match[3] or '00'}", text)
    timed = _WITH_CLOCK.fullmatch(text)
    date = _date(timed["date"] if timed else text)
    return date._replace(clock=timed["clock"]) if date and timed else date


@functools.lru_cache(maxsize=4096)
def _date(text: str) -> Spelt | None:
    text = re.sub("[年月日]", "-", text).strip("- ")
    if found := _QUARTERS.fullmatch(text):
        quarter = int(found[2] or found[3] or found[4])
        return Spelt((found[1] or found[5], str(3 * quarter - 2)), "ym")
    if found := _WEEKS.fullmatch(text):
        try:
            sunday = datetime.date.fromisocalendar(int(found[1]), int(found[2]), 7)
        except ValueError:
            return None
        return Spelt(tuple(str(sunday).split("-")), "ymd")
    if found := _COMPACT.fullmatch(text):
        return Spelt(found.groups(), "ymd")
    if not _SHAPE.fullmatch(text):
        return None
    tokens = [token for token in _TOKENS.findall(text) if token not in _FILLERS]
    kinds = "".join(
        "m" if t in MONTHS else "?" if t.isalpha() else "y" if len(t) == 4 else "n" for t in tokens
    )
    if any(len(token) not in (1, 2, 4) for token in tokens if token.isdigit()):
        return None
    fields = tuple(str(MONTHS.get(token, token)) for token in tokens)
    if kinds in ("nny", "nnn"):
        return Spelt(fields, None)
    if kinds in ("yn", "ny") and re.fullmatch(r"\d+[.,]\d+|\d+ \d+", text):
        return None  # a number
    return Spelt(fields, _ORDERS[kinds]) if kinds in _ORDERS else None


_ORDERS = {
    **dict.fromkeys(("ynn", "ymn"), "ymd"),
    **dict.fromkeys(("yn", "ym", "nm"), "ym"),
    **dict.fromkeys(("ny", "my", "mn"), "my"),
    **dict.fromkeys(("nmy", "nmn"), "dmy"),
    **dict.fromkeys(("mny", "mnn"), "mdy"),
}


def _with_clock(day: datetime.date, clock: str) -> str | None:
    parts = CLOCK.fullmatch(clock)
    assert parts is not None
    hour, minute = int(parts["h"]), (parts["m"] or "0").zfill(2)
    whole, _, fraction = (parts["s"] or "0").replace(",", ".").partition(".")
    seconds = f":{whole:0>2}" + f".{fraction}" * bool(fraction)
    if parts["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * parts["half"].startswith("p")
    if (hour, minute) == (24, "00") and day < datetime.date.max:
        day, hour = day + datetime.timedelta(1), 0
    zone = parts["zone"] and (re.sub("utc|gmt|z", "", parts["zone"]) or "+00:00")
    return f"{day}T{hour:02d}:{minute}{seconds}{zone or ''}"


def plain(text: str) -> str:
    """In lower case, with no accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


_DRESS = re.compile(r"""^(?:'|=")|"$|[$€£¥₹%]|\b(?:USD|EUR|GBP|CHF)\b""")
_SPACES = re.compile(r"[\s'\N{RIGHT SINGLE QUOTATION MARK}]")
_SIGNS = {ord(sign): "-" for sign in ("\N{MINUS SIGN}", "\N{EN DASH}")}
_SIGNS |= {ord(sign) + 0xFEE0: sign for sign in "+,-.0123456789"}  # their full-width forms
_EXACT = re.compile(r"[+-]?\d+|-?\d\.\d{17}e[+-]\d+", re.ASCII)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    three, two = rf"[{thousands}]\d{{3}}", rf"[{thousands}]\d\d"  # India groups by two.
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{two})*{three}|(?:{three})+|(?:_\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or bool(ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def number_in(cell: str, decimal: str) -> float | None:
    if _EXACT.fullmatch(cell):
        return float(cell)
    if not GRAMMARS[decimal].fullmatch(cell):
        cell = _DRESS.sub("", cell).translate(_SIGNS).strip()
        cell = re.sub(r"^\((.*)\)$|^(\d.*)-$", lambda match: f"-{match[1] or match[2]}", cell)
        cell = _SPACES.sub("_", re.sub(r"^([+-])\s+", r"\1", cell).strip())
        if not GRAMMARS[decimal].fullmatch(cell):
            return None
    whole = cell.replace("_", "").replace("," if decimal == "." else ".", "")
    return float(whole.replace(",", "."))
