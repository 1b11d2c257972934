"""Looking into the pipelines from a thread of the HTTP server."""

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.status import Status


class RequestError(Exception):
    """A request that gets this status, and these words for the reader."""

    def __init__(self, status: HTTPStatus, words: str) -> None:
        super().__init__(words)
        self.status = status


def pipelines(status: Status) -> dict[str, Pipeline]:
    """By the names of their sources, in order."""
    return {str(source): each for source, each in sorted(status.pipelines.copy().items())}


@contextmanager
def still(pipeline: Pipeline) -> Iterator[None]:
    """Detection waits while this is held, so copy inside it and work outside."""
    with pipeline.reading() as is_still:
        if not is_still:
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, "The service is busy; retrying.")
        yield
