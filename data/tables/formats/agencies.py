"""What two agencies add to their text exports. The lines keep their numbers."""

import re

from ....messages.errors import listed

_EUROSTAT = re.compile(r"([^\t\r\n]+)\\(?:TIME_PERIOD|time)(?=\t)")
_FLAG = re.compile(r"(?<=[\d:]) ([a-z@|A-Z]{1,5})(?=[\t\r\n]|$)")
_WONDER = re.compile(r"\"?Notes\"?[\t,]")
_WONDER_END = re.compile(r"^\"?---\"?[\t,]*\r?$", re.MULTILINE)


def as_plain_table(name: str, text: str, notes: list[str]) -> str:
    """An export of Eurostat or CDC WONDER as ordinary delimited text. Other text stays as it is."""
    found = _EUROSTAT.match(text)
    if found:
        return _eurostat(name, found[1] + text[found.end() :], notes)
    end = _WONDER_END.search(text) if _WONDER.match(text) else None
    if end:
        hidden = re.findall(
            r"Show (Zero Values|Suppressed)(?: Values)?: (?:False|Disabled)", text[end.end() :]
        )
        if hidden:
            notes.append(
                f"{name} was exported from CDC WONDER without {listed(hidden)}. The rows that it lacks are "
                "the smallest counts, so the risks will be too high. Export it again with both shown."
            )
        return text[: end.start()]
    return text


def _eurostat(name: str, text: str, notes: list[str]) -> str:
    """The first column holds every key, parted by commas, and a value may have flags after it."""
    flags = sorted(set(_FLAG.findall(text)))
    if flags:
        notes.append(f"Eurostat's flags were left off the values of {name}: {listed(flags)}.")
    lines = (line.partition("\t") for line in text.splitlines())
    return "\n".join(keys.replace(",", "\t") + tab + _FLAG.sub("", values) for keys, tab, values in lines)
