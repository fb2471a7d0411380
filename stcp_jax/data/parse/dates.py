"""The spellings of one date."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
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
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONE_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:t|\b)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_WEEKDAY = r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
_FILLER = re.compile(rf"{_WEEKDAY}|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de|at)\b|^x(?=\d)|[年月日]")
_WEEK = r"(?:w|wk|week|kw) ?(?P<week>\d\d?)"
_YEAR = r"(?P<year>\d{4})"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/ _.]?{_WEEK}(?:-?(?P<day>[1-7]))?",
        rf"{_WEEK}[-/, ]+{_YEAR}",
        rf"{_YEAR}[-/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}[-/ _]?[sh](?P<half>[12])",
        rf"[sh](?P<half>[12])[-/ _]?{_YEAR}",
        rf"{_YEAR}-?m(?P<month>\d\d?)",
    )
]


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("–", "-"))
    return "".join(c for c in letters if not unicodedata.combining(c))


def month_number(word: str) -> int | None:
    word = _plain(word).rstrip(".")
    found = [
        month
        for month, names in enumerate(_MONTH_NAMES, start=1)
        if len(word) >= 3 and f" {word}" in f" {names}"
    ]
    return found[0] if len(found) == 1 else None


def by_pattern(text: str, pattern: str) -> datetime | None:
    if re.search("%[VUW]", pattern) and not re.search("%[uwaA]", pattern):
        # strptime ignores a week that has no weekday.
        text, pattern = f"{text} {0 if '%U' in pattern else 1}", f"{pattern} %w"
    try:
        return datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None


def readings(text: str) -> dict[str, datetime]:
    """What `text` means under each order of day, month and year in which it is a date.

    A spelling that leaves no doubt means the same under all three. A week, month, quarter or
    half-year is its first day.
    """
    with suppress(ValueError):
        if re.match(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d)|\d{8}(?:$|T)", text):
            return dict.fromkeys(ORDERS, datetime.fromisoformat(text))
    text, clock = _plain(text), time()
    if match := _CLOCK.search(text):
        try:
            clock = _clock(match)
        except ValueError:
            return {}
        text = f"{text[: match.start()]} {text[match.end() :]}"
    text = _FILLER.sub(" ", text).strip(" ,")
    found = {}
    for name, order in ORDERS.items():
        with suppress(ValueError, OverflowError):
            found[name] = datetime.combine(_period(text) or _day(text, order), clock)
    return found


def _clock(match: re.Match[str]) -> time:
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    zone = None
    if match["sign"] or match["zone"]:
        offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
        named = timedelta(hours=_ZONE_HOURS.get(match["zone"], 0))
        zone = timezone(named + (-offset if match["sign"] == "-" else offset))
    micro = int((match["fraction"] or ".")[1:7].ljust(6, "0"))
    return time(hour, int(match["minute"]), int(match["second"] or 0), micro, zone)


def _period_parts(text: str) -> dict[str, int]:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PERIODS)), None)
    return {k: int(digits) for k, digits in match.groupdict().items() if digits} if match else {}


def week_in(text: str) -> tuple[int, int] | None:
    """The year and the week that `text` spells out, whether or not the year has that week."""
    part = _period_parts(_FILLER.sub(" ", _plain(text)).strip(" ,"))
    return (part["year"], part["week"]) if "week" in part else None


def _period(text: str) -> date | None:
    part = _period_parts(text)
    if not part:
        return None
    if "half" in part:
        return date(part["year"], 6 * part["half"] - 5, 1)
    if "week" in part:
        return date.fromisocalendar(part["year"], part["week"], part.get("day", 1))
    return date(part["year"], part["month"] if "month" in part else 3 * part["quarter"] - 2, 1)


def _day(text: str, order: str) -> date:
    if re.search(r"[^a-z0-9/.,\- _']", text):
        raise ValueError(text)
    parts = re.findall(r"\d+|[a-z]+", text)
    long = [i for i, part in enumerate(parts) if part.isdigit() and len(part) == 4]
    words = [i for i, part in enumerate(parts) if part.isalpha()]
    if len(parts) == 2 and len(long) == 1:
        parts, order = [parts[long[0]], parts[1 - long[0]], "1"], "ymd"
    elif long == [0]:
        order = "ymd"
    elif words == [0]:
        order = "mdy"
    elif words == [1] and long:
        order = "dmy"
    part = dict(zip(order, parts, strict=True))
    if len(part["y"]) not in (2, 4) or len(part["d"]) > 2:
        raise ValueError(text)
    year = int(part["y"])
    if len(part["y"]) == 2:
        year += 2000 if year < 69 else 1900
    return date(year, month_number(part["m"]) or int(part["m"]), int(part["d"]))
