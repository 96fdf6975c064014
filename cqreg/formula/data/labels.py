"""Telling which text labels are variant spellings of one another.

Punctuation is ignored only where it cannot carry a meaning. It does in short codes ("A+", "A*",
"I-II") and beside digits ("<5", "1.5", "day -1").
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeVar

Label = TypeVar("Label")

#: Typographic dashes, quotes and stops, and the plain characters that they stand for.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u2018\u2019\u201a`", "'")
    | dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"')
    | {"\u3001": ",", "\u3002": "."}
)
#: Fewer letters than four may be a code or a Roman numeral.
_WORD = re.compile(r"[^\W\d_]{4,}")
_LETTERS_DIGITS_OR_MARKS = re.compile(r"[^\W\d_]+|\d+|[\W_]+")
_IN_QUOTES = re.compile(r"""(['"])(.+)\1""")
#: A leading point or comma may be a decimal one.
_STOPS_AT_THE_ENDS = re.compile(r"^([;: ]|[.,](?!\d))+|[.,;:!? ]+$")
_LATIN_ACCENTS = re.compile(r"(?<=[a-z])[\u0300-\u036f]+")
#: Where labels such as "node+" or "Apoe-/-" occur, a hyphen at the end of a word is a minus.
_SIGNS = re.compile(r"\+|-/-")


def fold(text: object) -> str:
    """Text without differences of case, spacing, width, Unicode form or invisible characters."""
    plain = unicodedata.normalize("NFKC", str(text)).translate(_PLAIN)
    if not plain.isprintable():
        plain = "".join(each for each in plain if each.isprintable() or each.isspace())
    return " ".join(plain.split()).casefold()


def _without_accents(word: str) -> str:
    return _LATIN_ACCENTS.sub("", unicodedata.normalize("NFD", word))


def _meaningful(marks: str, before: str, after: str, has_signs: bool) -> str:
    """What counts of the marks and spaces beside a word."""
    if before.isdigit() or after.isdigit():
        return marks.replace(" ", "").replace("_", "")
    signs = "-" if has_signs and not (before and after) else ""
    return "".join(
        mark for mark in marks if mark in signs or unicodedata.category(mark)[0] not in "PZ"
    )


def _spelling(label: str, has_signs: bool) -> str:
    """What all variants of a label have in common."""
    folded = fold(label)
    text = _STOPS_AT_THE_ENDS.sub("", folded) or folded
    if quoted := _IN_QUOTES.fullmatch(text):
        text = quoted[2]
    if not _WORD.search(text):
        return text
    pieces = ["", *_LETTERS_DIGITS_OR_MARKS.findall(text), ""]
    kept = []
    for before, piece, after in zip(pieces, pieces[1:], pieces[2:], strict=False):
        if _WORD.match(piece):
            kept.append(_without_accents(piece))
        elif not piece.isalnum() and (_WORD.match(before) or _WORD.match(after)):
            kept.append(_meaningful(piece, before, after, has_signs))
        else:
            kept.append(piece)
    return "".join(kept)


def variants(labels: Iterable[Label]) -> list[list[Label]]:
    """The groups of two or more labels that look like one label, typed in different ways."""
    distinct = list(dict.fromkeys(labels))
    texts = [label for label in distinct if isinstance(label, str)]
    if not texts:
        return []
    has_signs = bool(_SIGNS.search(fold(" ".join(texts))))
    groups = defaultdict(list)
    for label in distinct:
        groups[_spelling(str(label), has_signs)].append(label)
    return [group for group in groups.values() if len(group) > 1]


def merging_code(groups: Sequence[Sequence[object]]) -> str:
    """The pandas methods that turn each group of labels into one: its lower case, or its first."""
    if all(len({tidied(label) for label in group}) == 1 for group in groups):
        texts = [str(label) for group in groups for label in group]
        is_composed = all(unicodedata.is_normalized("NFC", text) for text in texts)
        return ".str.strip().str.lower()" + ("" if is_composed else ".str.normalize('NFC')")
    replacements = {label: group[0] for group in groups for label in group[1:]}
    return f".replace({replacements!r})"


def tidied(label: object) -> object:
    """A label as `.str.strip().str.lower().str.normalize('NFC')` leaves it."""
    return unicodedata.normalize("NFC", label.strip().lower()) if isinstance(label, str) else label
