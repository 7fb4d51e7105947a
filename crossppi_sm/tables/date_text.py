"""Reads a date that is written as text, without ever guessing which field is the day."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, month in enumerate(_MONTHS.split(), 1)
    for spelling in (month, month[:3], month[:4])
}
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:$|[ T]\d\d:)")
_CLOCK = (
    r"(?:[t ,:]+(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|[+-]\d\d(?::?\d\d)?)?)?"
)
_LAYOUTS = [
    re.compile(layout + _CLOCK, re.ASCII)
    for layout in (
        r"(?P<year>\d{4})([-/])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)-(?P<month>\d\d)",
        r"(?P<first>\d\d?)([-/.])(?P<second>\d\d?)\2(?P<year>\d{4})",
        r"(?P<day>\d\d?)[-. ]*(?P<month>[a-z]{3,9})[-., ]*(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?:(?P<day>\d\d?),? )?(?P<year>\d{4})",
    )
]
_DAY, _MONTH = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])"
_SHORT_YEAR = re.compile(
    rf"(?:(?:\d\d?[-/]{_MONTH}|{_MONTH}[-/]{_DAY})[-/]|\d\d\.(?=\d\d){_MONTH}\."
    rf"|{_DAY}[- ]?(?:{'|'.join(_MONTH_NUMBERS)})[- ]?)\d\d{_CLOCK}"
)


def parse_iso(text: str) -> datetime | None:
    if _ISO_START.match(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    return None


def parse_date(text: str, day_first: bool) -> datetime | None:
    """`day_first` settles only the likes of 01/02/2024. None if the text is no date."""
    if moment := parse_iso(text):
        return moment
    text = text.strip().lower()
    match = next(filter(None, (layout.fullmatch(text) for layout in _LAYOUTS)), None)
    if match is None:
        return None
    fields = match.groupdict()
    if "first" in fields:
        fields["day"], fields["month"] = (match["first"], match["second"])[
            :: 1 if day_first else -1
        ]
    month, day = _MONTH_NUMBERS.get(fields["month"], fields["month"]), fields.get("day") or 1
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    zone = "Z" if match["zone"] in ("z", "utc") else match["zone"] or ""
    return parse_iso(
        f"{match['year']}-{month:0>2}-{day:0>2} {hour:02}{match['rest'] or ':00'}{zone}"
    )


def has_short_year(text: str) -> bool:
    """Whether this looks like 18/09/84, of which the century and the order are unknown."""
    return bool(_SHORT_YEAR.fullmatch(text.strip().lower()))
