"""Reads a date that is written as text, without ever guessing which field is the day."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime

_MOST_CHARACTERS = 1000  # so that a long document is not taken apart
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, month in enumerate(_MONTHS.split(), 1)
    for spelling in (month, month[:3], month[:4])
}
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:$|[ T]\d\d:)|\d{8}T\d{4}")
# What says nothing more about the date: its weekday, and the letters of 1st and 2nd.
_ORNAMENT = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +|(?<=\d)(st|nd|rd|th)( of)?\b")
_CLOCK = (
    r"(?:[t ,:]+(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_LAYOUTS = [
    re.compile(layout if _CLOCK in layout else layout + _CLOCK, re.ASCII)
    for layout in (
        r"(?P<year>\d{4})([-/ ]|\. ?)(?P<month>\d\d?|[a-z]{3,9})\2(?P<day>\d\d?)",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
        r"(?P<year>(?:19|20)\d\d)(?:[-/](?=\d\d)|m)(?P<month>\d\d?)",
        r"(?P<month>\d\d)/(?P<year>(?:19|20)\d\d)",
        r"(?P<first>\d\d?)([-/]|\. ?)(?P<second>\d\d?)\2(?P<year>\d{4})",
        r"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.?[-/ ](?:(?P<day>\d\d?),?[-/ ])?(?P<year>\d{4})",
        rf"(?P<month>[a-z]{{3}}) (?P<day>\d\d?){_CLOCK} (?P<year>\d{{4}})",
    )
]
_DAY, _MONTH = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])"
_MONTH_NAME = f"(?:{'|'.join(_MONTH_NUMBERS)})"
_VAGUE = re.compile(
    rf"(?:(?:\d\d?[-/]{_MONTH}|{_MONTH}[-/]{_DAY})[-/]|\d\d\.(?=\d\d){_MONTH}\."
    rf"|{_DAY}[- ]?{_MONTH_NAME}[- ]?|{_MONTH_NAME}-)\d\d{_CLOCK}"
    r"|[-/.\d]{8,10}[ t][:.\d]{4,} (?!utc|gmt)[a-z]{2,3}t"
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
    if len(text.strip()) > _MOST_CHARACTERS:
        return None
    text = _ORNAMENT.sub("", " ".join(text.lower().split()))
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
    zone = "Z" if match["zone"] in ("z", "utc", "gmt") else match["zone"] or ""
    return parse_iso(
        f"{match['year']}-{month:0>2}-{day:0>2} {hour:02}{match['rest'] or ':00'}{zone}"
    )


def is_vague(text: str) -> bool:
    """Whether this is a date without its century, as 18/09/84, or in a zone such as CST."""
    return bool(_VAGUE.fullmatch(text.strip().lower()))
