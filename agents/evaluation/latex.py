"""Tables for LaTeX in which users' names stay text. Only their own mathematics can need a package."""

import re
import unicodedata
from collections.abc import Sequence

_SPECIAL = {character: f"\\{character}" for character in "&%$#_"}
_SPECIAL |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_SPECIAL |= {"{": r"\{", "}": r"\}", "<": r"\textless{}", ">": r"\textgreater{}", '"': "''", "`": r"\textasciigrave{}"}
_SPECIAL |= {
    "-": "-{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "×": r"$\times$",
    "−": "$-$",
    "±": r"$\pm$",
}
_SPECIAL |= {"–": "--", "—": "---", "°": r"$^\circ$", "≤": r"$\le$", "≥": r"$\ge$"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_SCRIPTS = {"<super>": "^", "<sub>": "_"}
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def escaped(text: str, math: bool = False) -> str:
    """Return text as pdfLaTeX prints it. A letter that its standard fonts lack appears as its code point.

    With `math`, any $…$ is kept as mathematics.
    """
    if math:
        parts = enumerate(re.split(r"(?<!\\)\$", text))
        return "".join(_mathematics(part) if i % 2 else escaped(part.replace(r"\$", "$")) for i, part in parts)
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _mathematics(source: str) -> str:
    parts = (symbol if symbol.isascii() else "{" + _character(symbol).strip("$") + "}" for symbol in source)
    return f"${''.join(parts)}$"


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isspace() or unicodedata.category(character) == "Cc":
        return " "
    if character.isascii():
        return character
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        return f"${{}}{script}{{{_character(base).strip('$')}{''.join(marks)}}}$"
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    name = unicodedata.name(base, "").replace("LAMDA", "LAMBDA").split()
    if len(name) == 4 and "α" <= base <= "ω" and name[3] != "OMICRON":
        return f"$\\{name[3].lower()}$"
    if len(name) == 4 and "Α" <= base <= "Ω" and name[3].title() in _GREEK_CAPITALS.split():
        return f"$\\{name[3].title()}$"
    return f"[U+{ord(character):04X}]"


def tabular(blocks: Sequence[Sequence[Sequence[str]]], name_width: float, math: bool = False) -> str:
    """Return a table of blocks of rows, each led by its header. Names wrap at `name_width` of a text column."""
    width = max(len(row) for block in blocks for row in block)
    lines = _package_lines(" ".join(row[0] for block in blocks for row in block)) if math else []
    lines += [r"{\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.15}"]
    lines += [rf"\begin{{tabular}}{{p{{{name_width}\columnwidth}}{'r' * (width - 1)}}}", r"\hline"]
    for header, *rows in blocks:
        lines += [_row(header, math), r"\hline", *(_row(row, math) for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}}", ""])


def _package_lines(labels: str) -> list[str]:
    """Return a comment that names the packages for any commands in these labels' mathematics."""
    commands = set(re.findall(r"\\([a-zA-Z]+)", labels))
    packages = ["amsmath", "amssymb", *["mathrsfs"] * ("mathscr" in commands)]
    return [rf"% This table needs \usepackage{{{','.join(packages)}}}."] if commands else []


def _row(cells: Sequence[str], math: bool) -> str:
    name = escaped(cells[0], math)
    math = math and "$" in cells[0]
    for mark in ("/", ":", ",", "=", r"\_"):  # long paths and options may break after these
        name = name.replace(mark, rf"{mark}\allowbreak{{}}") if len(cells[0]) > 16 and not math else name
    others = (escaped(re.sub(r"(?<![\w-])-(?=\d)", "−", cell)) for cell in cells[1:])
    return " & ".join([rf"\raggedright{{}}{name}", *others]) + r" \tabularnewline"
