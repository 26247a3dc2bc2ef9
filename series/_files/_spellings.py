"""How files spell months, parts of dates and missing values."""

import re
import unicodedata

MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "<na>", "(na)", "null", "none", "nil", "missing"),
    *("nd", "n.d.", "k.a.", "\\n"),
    *(".", "..", "...", "…", ":", "?", "--", "---"),
}
ERROR = re.compile(r"#(N/?A|NV|[A-Z/0]+[!?])", re.IGNORECASE)  # a spreadsheet's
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
TIME_NAMES = DATE_NAMES | set(PARTS)


def plain(text: str) -> str:
    """In lower case, with no accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
