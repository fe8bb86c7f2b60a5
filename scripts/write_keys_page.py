"""Writes docs/keys.md from the declarations of the keys: python -m scripts.write_keys_page"""

from math import inf
from pathlib import Path

from distbb.problem.key import Key
from distbb.problem.keys import KEYS
from distbb.problem.options import OPTIONS

PAGE = Path(__file__).parents[1] / "docs" / "keys.md"
OPENING = """<!-- Written by `python -m scripts.write_keys_page`. Edit the declarations, not this page. -->
# Keys

Each is a key of a problem file (`max_assets = 10`), an argument of `distbb.solve` (`max_assets=10`) and a flag
(`--max-assets 10`). Weights are fractions of the capital, and returns and risks are per period of the data.
[Mandates](mandates.md) explains the rules, [Data](data.md) the input, [Accounts](accounts.md) holdings and taxes, and
[Commands and Python](usage.md) the search.
"""
KINDS = {int: "whole number", float: "number", bool: "true or false", str: "text"}
SPECIAL = {
    "groups": "table of limits",
    "step_costs": "list of pairs",
    "start": "date or number",
    "end": "date or number",
}


def page() -> str:
    """The text of the page: a table of keys for each section."""
    sections: dict[str, list[str]] = {}
    for key in (KEYS | OPTIONS).values():
        row = f"| `{key.name}` | {_takes(key)} | {_default(key)} | {key.help} |\n"
        sections.setdefault(key.section, []).append(row)
    header = "| Key | Takes | Default | Meaning |\n| --- | --- | --- | --- |"
    text = OPENING
    for title, rows in sections.items():
        text += f"\n## {title}\n\n{header}\n"
        text += "".join(rows)
    return text


def _kind(key: Key) -> str:
    if key.choices:
        return ", ".join(f"`{choice}`" for choice in key.choices)
    if key.name in SPECIAL:
        return SPECIAL[key.name]
    return "file or table" if key.table else KINDS[key.type]


def _takes(key: Key) -> str:
    words = [_kind(key)]
    if key.low > -inf and not key.parse:
        words.append(f"{'above' if key.strict else 'from'} {key.low:g}")
    if key.high <= 1:
        words.append(f"{'below' if key.strict or key.high < 1 else 'up to'} 1")
    if key.many:
        words.append("one or several")
    if key.per_asset:
        words.append("or [by asset](data.md#asset-tables)")
    return ", ".join(words)


def _default(key: Key) -> str:
    return "" if key.default in (None, frozenset()) else f"`{str(key.default).lower()}`"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
