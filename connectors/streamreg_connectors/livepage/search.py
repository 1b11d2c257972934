"""Finding streams by words of their keys, and by their labels."""

import heapq
import re
from http import HTTPStatus
from itertools import compress, islice
from typing import Any

from streamreg_connectors.livepage.reading import RequestError, pipelines, still
from streamreg_connectors.processing.status import Status

MOST_RESULTS, MOST_TERMS, LONGEST_TEXT = 50, 32, 2000
_TERM = re.compile(r'([^\s{}=!,"]++)(!?)=("(?:[^"\\]|\\.)*+")|([^\s{},]+)')


class KeySearch:
    """For keys that have every word, whatever its case, and every `label="value"` exactly.

    >>> keys = ['up{job="api"}', 'up{job="api-2"}', 'load{subjob="api"}']
    >>> KeySearch('job="api"').among(keys), KeySearch('JOB=api up job!="api"').among(keys)
    (['up{job="api"}'], ['up{job="api-2"}'])
    """

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST_TEXT or len(terms := set(_TERM.findall(text))) > MOST_TERMS:
            words = f"Search for at most {MOST_TERMS} words, and {LONGEST_TEXT:,} characters."
            raise RequestError(HTTPStatus.BAD_REQUEST, words)
        self._labels = [(f"{name}={value}", bool(no)) for name, no, value, _ in terms if name]
        # Without the quotes, a label matches while it is still being typed.
        self._words = sorted({_folded(word) for *_, word in terms} - {""}, key=len, reverse=True)

    def among(self, keys: list[str]) -> list[str]:
        for pair, is_negated in self._labels:
            # The text comes first in the pattern, which lets the search skip ahead.
            has = re.compile(rf"{re.escape(pair)}(?<=[{{,\s].{{{len(pair)}}})", re.DOTALL).search
            keys = [key for key in keys if (has(key) is None) == is_negated]
        folded = [_folded(key) for key in keys] if self._words else []
        for word in self._words:
            hits = [word in each for each in folded]
            keys, folded = list(compress(keys, hits)), list(compress(folded, hits))
        return keys


def _folded(text: str) -> str:
    return text.casefold().replace('"', "")


def find_streams(status: Status, text: str) -> dict[str, Any]:
    """A count, and the first few: those with an open page, the latest first, and then by key."""
    search, count, found = KeySearch(text), 0, []
    for source, pipeline in pipelines(status).items():
        with still(pipeline):
            keys, opened = pipeline.detector.keys(), list(pipeline.changes.opened)
        keys = search.among(keys)
        count += len(keys)
        kept = set(opened).intersection(keys) if opened else set()
        paged = list(islice(filter(kept.__contains__, reversed(opened)), MOST_RESULTS))
        found += [(place, key, source) for place, key in enumerate(paged)]
        by_key = heapq.nsmallest(MOST_RESULTS, keys)
        found += [(MOST_RESULTS, key, source) for key in by_key if key not in kept]
    return {
        "count": count,
        "streams": [
            {"stream": key, "source": source, "open": place < MOST_RESULTS}
            for place, key, source in sorted(found)[:MOST_RESULTS]
        ],
    }
