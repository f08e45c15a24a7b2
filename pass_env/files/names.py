"""The names of columns and arrays: their words, and the units that they state."""

import re


def plain_name(name: str) -> str:
    """Return a name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.lower().replace("°", "deg"))


def words_of(name: str) -> list[str]:
    """Return a name's words and numbers in lower case: `userPos_2` has user, pos and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("°", " deg")
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def units_by_word(spellings: dict[str, str]) -> dict[str, str]:
    """Return each unit under its own name and under each of its other spellings."""
    return {word: unit for unit, words in spellings.items() for word in (unit, *words.split())}


LENGTH_UNITS = units_by_word(
    {"m": "metre metres meter meters", "cm": "centimetres centimeters", "mm": "millimetres millimeters"}
    | {"km": "kilometres kilometers", "ft": "feet", "degrees": "deg degree", "px": "pixel pixels"}
)
PER_METRE = {"m": 1, "cm": 100, "mm": 1000, "km": 1e-3, "ft": 1 / 0.3048}


def without_unit(name: str) -> tuple[list[str], str]:
    """Return a name's words without its unit of length, and that unit, which is metres unless it states one."""
    words = words_of(name)
    units = [word for word in words[1:] if word in LENGTH_UNITS]
    if not units:
        return words, "m"
    return [word for word in words if word != units[-1]], LENGTH_UNITS[units[-1]]


def last_part(name: str) -> str:
    """Return an array's name without any structs that hold it: `result.users` gives users."""
    return name.rpartition(".")[2]
