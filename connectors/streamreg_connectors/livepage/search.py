"""Finding streams by words of their keys, and by their labels."""

import heapq
import re
from http import HTTPStatus
from itertools import islice
from typing import Any

from streamreg_connectors.livepage.reading import RequestError, pipelines, still
from streamreg_connectors.processing.status import Status

MOST_RESULTS, MOST_TERMS = 50, 32
_TERM = re.compile(r'([^\s{}=!,"]++)(!?)=("(?:[^"\\]|\\.)*+")|([^\s{},]+)')


def matching(keys: list[str], text: str) -> list[str]:
    """The keys that have every word, whatever its case, and every `label="value"` exactly.

    >>> keys = ['up{job="api"}', 'up{job="api-2"}', 'load{subjob="api"}']
    >>> matching(keys, 'job="api"'), matching(keys, 'JOB=api up job!="api"')
    (['up{job="api"}'], ['up{job="api-2"}'])
    """
    terms = set(_TERM.findall(text))
    if len(terms) > MOST_TERMS:
        raise RequestError(HTTPStatus.BAD_REQUEST, f"Search for at most {MOST_TERMS} words.")
    for label, negated, value, _ in terms:
        if label:
            pair = f"{label}={value}"
            # The text comes first in the pattern, which lets the search skip ahead.
            has = re.compile(rf"{re.escape(pair)}(?<=[{{,\s].{{{len(pair)}}})", re.DOTALL).search
            keys = [key for key in keys if not has(key)] if negated else list(filter(has, keys))
    # Without the quotes, a label matches while it is still being typed.
    words = {_folded(word) for *_, word in terms} - {""}
    if not words:
        return keys
    folded = list(map(_folded, keys))
    places: Any = range(len(keys))
    for word in sorted(words, key=len, reverse=True):
        places = [place for place in places if word in folded[place]]
    return [keys[place] for place in places]


def _folded(text: str) -> str:
    return text.casefold().replace('"', "")


def find_streams(status: Status, text: str) -> dict[str, Any]:
    """A count, and the first few: those with an open page, the latest first, and then by key."""
    count, found = 0, []
    for source, pipeline in pipelines(status).items():
        with still(pipeline):
            keys, opened = pipeline.detector.keys(), list(pipeline.changes.opened)
        keys = matching(keys, text)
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
