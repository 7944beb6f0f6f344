"""Units of power, energy and price, as keys and headers spell them."""

import re
from dataclasses import dataclass

from simulators.errors import InputError
from simulators.profiles.source import Quantity
from simulators.tables.names import plain, quoted, spaced

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_MAJOR = (
    "eur|euros?|usd|dollars?|gbp|pounds?|aud|cad|nzd|chf|dkk|nok|sek|isk|pln|czk|huf|ron|bgn|try|"
    "uah|rub|inr|jpy|cny|rmb|krw|sgd|brl|mxn|clp|cop|zar|php|kr|zl|zł|rs|yen|[a-z]{0,2}[$€£¥₹円]"
)
_MINOR = "(?:euro? ?)?(?:cents?|cts?)|c ?€|€ ?c|c|¢|pence|p|øre|ore|rp|rappen|gr"
_PER = r"[\s.)\]]*(?:/|per|pro|par|por)?[\s(\[]*"
_ENERGY = r"(?P<prefix>[kmg]?)[ .-]?w[ .·*-]?h(?:rs?|ours?)?"
_APART, _ENDS = r"(?<![^\W\d])", r"(?![^\W\d])"
_PRICE = re.compile(rf"{_APART}(?:(?P<minor>{_MINOR})|(?P<major>{_MAJOR})){_PER}{_ENERGY}{_ENDS}")
_ANY_CODE = re.compile(rf"(?P<major>[a-z]{{3}})/{_ENERGY}")
_POWER = re.compile(
    rf"(?<![^\W_])(?P<prefix>[kmg]?)w(?P<energy>[ .·*-]?h(?:rs?|ours?)?)?(?:[ad]c|e|el)?{_ENDS}"
)
# Units that are surely not ours, so that the default must not be assumed.
_FOREIGN = re.compile(
    rf"{_APART}(?:[km]?wh? ?(?:/|per)? ?m(?:\^?2)|[km]?va(?:rh?|h)?|(?:/|per) ?[kmg]wh|{_MAJOR}"
    rf"|therms?|m3|[mg]j){_ENDS}|[(\[](?:%|v|a|°c|hz|m/s)[)\]]"
)
_CUMULATIVE = " cumulative"
_EXAMPLES = {
    "power": '"W", "kW" or "MW", or "Wh", "kWh" or "MWh" for the energy of each interval',
    "price": 'a currency per kWh or MWh, such as "EUR/MWh", or "cents/kWh"',
}


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: Quantity | None
    """None for a unit that is neither a power nor a price, or is incomplete."""
    factor: float = 1.0
    """To kW, kWh or cents/kWh."""
    is_energy: bool = False
    is_cumulative: bool = False


DEFAULTS = {"power": Unit("kW", "power"), "price": Unit("cents/kWh", "price")}


def advice(quantity: Quantity) -> str:
    return f"Set unit to {_EXAMPLES[quantity]}."


def parse_unit(text: str, quantity: Quantity) -> Unit:
    """The value of the `unit` key."""
    name = text.strip().removesuffix(_CUMULATIVE)
    key = _normal(name)
    if match := _PRICE.fullmatch(key) or _ANY_CODE.fullmatch(key):
        unit = _price(match)
    elif match := _POWER.fullmatch(key):
        unit = _power(match, name, is_cumulative=name != text.strip())
    else:
        raise InputError(f"the unit {quoted(text)} is unknown. {advice(quantity)}")
    if unit.quantity != quantity:
        raise InputError(f"{quoted(text)} is not a unit of {quantity}. {advice(quantity)}")
    return unit


def find_unit(text: str) -> Unit | None:
    """The unit within a header or a note. One in brackets goes before the words around it."""
    for part in [*re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)[::-1], text]:
        key = _normal(part)
        if match := _PRICE.search(key):
            return _price(match)
        if not _FOREIGN.search(key) and (matches := list(_POWER.finditer(key))):
            if part != text and (match := _PRICE.search(_normal(text))):
                return _price(match)  # Price EUR/(MWh)
            return _power(matches[-1], part)
    foreign = _FOREIGN.search(_normal(text))
    return Unit(foreign[0].strip("()[]"), None) if foreign else None


def _normal(text: str) -> str:
    text = re.sub(r"(?i)(kilo|mega|giga)?watts?(?:[ -]?(h)ours?)?", _abbreviated, text)
    return plain(spaced(re.sub(r"(?<=[a-z]{3})(?=[kK]W)", " ", text)))


def _abbreviated(match: re.Match[str]) -> str:
    return (match[1] or "")[:1].upper() + "W" + (match[2] or "")


def _price(match: re.Match[str]) -> Unit:
    minor = match.groupdict().get("minor")
    per = {"": "Wh", "k": "kWh", "m": "MWh", "g": "GWh"}[match["prefix"]]
    major = match["major"] or ""
    money = "cents" if minor else major.upper() if len(major) <= 3 else major
    return Unit(f"{money}/{per}", "price", (1 if minor else 100) / _PREFIXES[match["prefix"]])


def _power(match: re.Match[str], spelt: str, *, is_cumulative: bool = False) -> Unit:
    prefix, is_energy = match["prefix"], bool(match["energy"])
    name = {"k": "k"}.get(prefix, prefix.upper()) + ("Wh" if is_energy else "W")
    factor = _PREFIXES[prefix]
    if prefix == "m" and "mW" in spelt:  # in lower case throughout, mw is the megawatt
        name, factor = "m" + name[1:], 1e-6
    if is_cumulative and is_energy:
        return Unit(name + _CUMULATIVE, "power", factor, is_energy=True, is_cumulative=True)
    return Unit(name, "power", factor, is_energy)
