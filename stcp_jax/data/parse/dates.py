"""The spellings of one date."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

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
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# DHIS2's own: 2023SunW1, 2023BiW1, 202301B, 2023AprilS1 and 2023NovQ1.
_DHIS2 = re.compile(
    rf"{_YEAR}(?:(?P<from>{'|'.join(_WEEKDAYS)}|bi)w|(?P<month>april|nov)(?P<unit>[sq]))?"
    r"(?P<number>\d\d?)(?(from)|(?(month)|b))"
)
_CODE = re.compile(r"(?<=\S) ?\[[^\[\]]*\]$")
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


def without_code(cell: Any) -> Any:
    """The World Bank writes a time with its code: 1998 [YR1998]."""
    return _CODE.sub("", cell.strip()) if isinstance(cell, str) and "[" in cell else cell


def week_start(year: int, week: int, weekday: int) -> datetime | None:
    """The first day of a week, if the year has it. Week 1 holds 4 January, and Monday is 0."""
    if not (1 <= week <= 53 and 1 < year < 9999):
        return None
    fourth = datetime(year, 1, 4)
    start = fourth + timedelta(weeks=week - 1, days=-((fourth.weekday() - weekday) % 7))
    return start if (start + timedelta(days=3)).year == year else None


def by_pattern(text: str, pattern: str) -> datetime | None:
    text, pattern = without_code(text), without_code(pattern)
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
    if match := _DHIS2.fullmatch(text):
        start = _from_dhis2(match)
        return dict.fromkeys(ORDERS, start) if start else {}
    if first := _start_of_range(text):
        return first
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


def _from_dhis2(match: re.Match[str]) -> datetime | None:
    year, number = int(match["year"]), int(match["number"])
    if match["from"] == "bi":
        return week_start(year, 2 * number - 1, 0)
    if match["from"]:
        return week_start(year, number, _WEEKDAYS.index(match["from"]))
    length = {"s": 6, "q": 3, None: 2}[match["unit"]]
    # A year from November is named for the one in which it ends.
    month = {"april": 3, "nov": -2, None: 0}[match["month"]] + length * (number - 1)
    is_valid = 1 <= number <= 12 // length and 1 < year < 9999
    return datetime(year + month // 12, month % 12 + 1, 1) if is_valid else None


def _start_of_range(text: str) -> dict[str, datetime]:
    """Such as "january - march 2023" and "week 1 2023-01-02 - 2023-01-08"."""
    ends = re.split(" (?:-|to) ", re.sub(r"^(?:bi-?)?week \d\d? ", "", text))
    last = readings(ends[1]) if len(ends) == 2 else {}
    if last and (month := month_number(ends[0])):
        return {o: datetime(end.year - (month > end.month), month, 1) for o, end in last.items()}
    first = readings(ends[0]) if last else {}
    return {order: day for order, day in first.items() if order in last and day <= last[order]}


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


def period_length(text: str) -> tuple[int, str]:
    """How long the time that `text` spells lasts, in one of NumPy's units."""
    text = _plain(text)
    if _CLOCK.search(text):
        return 1, "us"
    part = _period_parts(text)
    if "week" in part:
        return 1 if "day" in part else 7, "D"
    if part:
        return 6 if "half" in part else 3 if "quarter" in part else 1, "M"
    if re.fullmatch(r"\d{4}", text):
        return 1, "Y"
    return 1, "M" if len(re.findall(r"\d+|[a-z]+", text)) == 2 else "D"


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
