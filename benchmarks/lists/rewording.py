"""Rule-made rewrites of a text: WordNet's synonyms, dropped words, moved clauses and a byline."""

import random
import re
from functools import cache

from benchmarks.support import wordnet

_FRAMES = ("{}", "{}", "Update: {}", "Report: {}", "In brief: {}", "{}, sources say", "{} (video)")


def rewrite(text: str, chance: random.Random, swapped: float = 0.25) -> str:
    """A word with synonyms is `swapped` at that rate, and any word dropped at a fifth of it."""

    def reword(match: re.Match[str]) -> str:
        word = match[1]
        if chance.random() < swapped / 5:
            return ""
        if word in _synonyms() and chance.random() < swapped:
            word = chance.choice(_synonyms()[word])
        return word + match[2]

    clauses = re.sub(r"([\w'-]+)( ?)", reword, text).split("; ")
    chance.shuffle(clauses)
    return chance.choice(_FRAMES).format("; ".join(clauses))


@cache
def _synonyms() -> dict[str, list[str]]:
    """The other words for each word's commonest sense, in its commonest part of speech."""
    found: dict[str, tuple[int, list[str]]] = {}
    for part in wordnet.PARTS:
        senses = {line[:8]: line for line in wordnet.lines(f"data.{part}")}
        for line in wordnet.lines(f"index.{part}"):
            word, _, count, *rest = line.split()
            uses, offset = int(rest[-int(count) - 1]), rest[-int(count)]
            if len(word) > 3 and word.isalpha() and uses > found.get(word, (-1,))[0]:
                _, _, _, size, *cells = senses[offset].split()
                names = [name.partition("(")[0] for name in cells[: 2 * int(size, 16) : 2]]
                found[word] = uses, [n.replace("_", " ") for n in names if n.lower() != word]
    return {word: others for word, (_, others) in found.items() if others}
