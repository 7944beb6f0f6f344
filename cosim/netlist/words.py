"""Numbers and names as SPICE reads them."""

import json
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[a-z0-9_]{1,40}")


def num(value: float) -> str:
    return f"{value:z.12g}"


def term(value: float) -> str:
    """A number within an expression."""
    return f"({num(value)})" if value < 0 else num(value)


def quoted(text: str) -> str:
    """A user's text for a comment: on one line, in ASCII, and never the line's first word."""
    return json.dumps(text[:200])


def tags(names: Iterable[str]) -> dict[str, str]:
    """A part of a SPICE name for each name. SPICE ignores case and gives most signs a meaning.

    A name that is plain stays as it is. Others keep their letters and digits, and get a number.
    """
    found = {name: name if _PLAIN.fullmatch(name) else "" for name in names}
    taken = set(found.values())
    for name in [name for name, tag in found.items() if not tag]:
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower())[:40].strip("_")
        tag, count = stem, 0
        while tag in taken or not tag:
            count += 1
            tag = f"{stem or 'x'}_{count}"
        found[name] = tag
        taken.add(tag)
    return found
