"""What radios and people call the columns and cells of a packet log.

The patterns are for names in lower case and without punctuation.
"""

import math
import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

COUNTER_NAMES = (
    r"(icmp|mac|app|tx|rx|msg|pkt|packet)?seq(uence)?(n|no|num|number|nr|id)?|sqn|fcnt(up)?"
    r"|(frame|packet|pkt|msg|message|uplink)?(counter|cnt)"
)
# In a line of prose, or in a cell such as "seq 5", the counter follows one of these.
COUNTER_WORDS = r"\w*seq\w*|f?cnt|counter|packet|pkt|frame|msg|hello"
# These tell of a packet that arrived, of one that was only sent, and of one that was lost.
ARRIVAL_WORDS = r"rece?i?v\w*|rcvd?|rx|got|heard|arriv\w*|incoming|empfangen"
SENDING_WORDS = r"send(?:ing|s)?|sent|tx|transmit\w*|queu\w*|forward\w*|gesendet"
FAILURE_WORDS = r"not|no|lost|drop\w*|miss\w*|fail\w*|timeout|timed|error|bad|invalid"
FRAME_NAMES = r"(frame|packet|pkt)(no|num|number|nr|id)?"
TIME_NAMES = (
    r"(rx|tx|recv|unix|epoch|utc|gps|frame)?(date)?time(stamp|relative|epoch)?(s|ms|us|utc)?|date|datum|zeit"
    r"|clock|ts|t(rx|tx)?|(received|published|created)at|millis|micros|(uptime|elapsed)(s|ms|us)?"
)
# These number the rows of a table.
INDEX_NAMES = rf"{FRAME_NAMES}|{TIME_NAMES}|slot|index|id|k|n|no|step|sample"
NUMBERING_NAMES = f"{COUNTER_NAMES}|{INDEX_NAMES}"
LINK_NAMES = r"(gateway|gw|link|receiver)(id|name|eui)?"
SENDER_NAMES = (
    r"dev(eui|addr|id)|(device|node|sender|sensor|mote|transmitter)(id|name)?|(src|source)(id|addr|"
    r"address|16|64)?|from"
)
SESSION_NAMES = r".*session.*|(boot|join)(id|count|counter|nonce)|devnonce"
# These say whose packet a row is.
OWNER_NAMES = f"{LINK_NAMES}|{SENDER_NAMES}"
CHECKSUM_NAMES = r"(bad)?(crc|fcs)(ok|status|valid|check|pass(ed)?|good|err(or)?|bad|fail(ed)?)?"
# Here a 1 or a "true" says that the packet did not arrive.
LOSS_NAMES = (
    r"(is|was|packet|pkt|frame)?(lost|loss|drop(ped)?|miss(ed|ing)?|fail(ed|ure)?|err(or)?|timeout|timedout|corrupt(ed)?)"
    r"|(crc|fcs)(err(or)?|bad|fail(ed)?)|bad(crc|fcs)"
)
# Here a 0 is as likely to mean "no error".
CODE_NAMES = r"(rx|tx|packet|pkt|delivery)?(status|stat|result|outcome)(code)?|crc|fcs"
STATUS_NAMES = (
    rf"{CHECKSUM_NAMES}|{LOSS_NAMES}|{CODE_NAMES}|(is)?(ok|success|received|delivered|arrived|acked)"
)
# These may hold only 0 and 1 without being outcomes.
FLAG_NAMES = (
    r".*(fix|flag|valid|enabled|charging|alarm|confirmed).*|gps.*|adr|(dest|dst|destination|sink|"
    r"root|parent)(id)?|hops?|f?port"
)
NOTE_NAMES = r"notes?|comments?|remarks?"
# These vary from packet to packet of one sender.
MEASURE_NAMES = (
    r".*(rssi|snr|lqi|temp|volt|batt|freq|time|date|hop|len|size|lat|lon|alt|power).*|sf|dr|"
    r"chan(nel)?|rfchain"
)

# Each of these says yes or no, and the column's name says to what.
YES = "1 true yes wahr vrai"
NO = "0 false no falsch faux"
TRUTHS = dict.fromkeys(YES.split(), True) | dict.fromkeys(NO.split(), False)
ARRIVED = "ok received success successful delivered arrived acked good pass passed crc_ok"
LOST = (
    "lost timeout fail failed failure error dropped missed missing nack noack bad crc_bad crc_error "
    "crc_err crc_fail"
)
OUTCOMES = TRUTHS | dict.fromkeys(ARRIVED.split(), True) | dict.fromkeys(LOST.split(), False)
UNITS = re.compile(
    r"[(\[].*[)\]]|-+|%|#|0/1|1/0|[mμun]?s(ec(onds)?)?|min|h|db[mi]?|[km]?hz|m?[vaw]|°?c|"
    r"bool(ean)?|count|int|bytes|utc|[ymdhs:/ .-]{5,}|"
    r"(°|deg(rees)?) ?[cfk]?|% ?rh|[hk]?pa|mbar|[mc]m|pp[mb]|lux|volts|kwh?|\w{1,4}/(s|h|m\^?[23])|"
    # Campbell's loggers mark the timestamp and the record number, and say how each value was processed.
    r"ts|rn|smp|avg|tot|wvc"
)
# The label of a row that sums up the others.
TOTALS = re.compile(
    r"\W*((grand|sub) ?)?(totals?|sum(me)?|mean|average|avg|count|gesamt|min|max|median|std)\b.{0,20}"
)
SUMS = re.compile(r"\W*(grand ?)?(totals?|sum(me)?|gesamt)\W*")


def word(cell: str) -> str:
    """A cell in the spelling of `OUTCOMES`."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell.strip().lower().replace(" ", "_"))


def outcome(cell: str) -> bool | None:
    """Whether the cell says that a packet arrived; None if it says neither."""
    return OUTCOMES.get(word(cell))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, stray spaces and Unicode form."""
    visible = re.sub("[\0\u200b\ufeff]", " ", unicodedata.normalize("NFKC", name))
    return unicodedata.normalize("NFC", " ".join(visible.split()).casefold())


@lru_cache(maxsize=4096)
def is_called(name: str, pattern: str) -> bool:
    """Whether a column's name fits. Of a dotted name the last part may, and a unit in brackets is ignored."""
    bare = without_unit(name.lower())
    last_part = bare.rpartition(".")[2]
    return any(re.fullmatch(pattern, re.sub(r"[\W_]", "", part)) for part in (bare, last_part))


def without_unit(name: str) -> str:
    """Without the brackets at its end, as in "T (°C)"."""
    return re.sub(r"\s*[(\[].*[)\]]$", "", name)


def natural_order(name: str) -> list[int | str]:
    """Puts node 2 before node 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d{1,18})", name))]


def is_number(cell: str) -> bool:
    """Whether the cell is a number in plain digits, perhaps with a decimal comma."""
    return bool(re.fullmatch(r"[-+]?\d+([.,]\d+)?", cell.strip()))


def parse_number(cell: str) -> float:
    """The number in a cell, or NaN."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def without_exponents(line: str, delimiter: str) -> str:
    """A line with 3.300e+02 as 330. NumPy and MATLAB save even whole numbers in that form.

    A number such as 1.23E+05 stays as it is: it may have been rounded, and must not pass for a counter.
    """
    marks = "." if delimiter == "," else ".,"
    return re.sub(rf"(?<![\w{marks}])\d[{marks}](\d+)[eE]([-+]\d\d)(?![\w.])", _written_out, line)


def _written_out(number: re.Match[str]) -> str:
    decimals, exponent = number.groups()
    if len(decimals) < int(exponent):
        return number[0]
    value = Decimal(number[0].replace(",", "."))
    return f"{value.normalize():f}"
