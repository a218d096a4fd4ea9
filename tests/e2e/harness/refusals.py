"""The API's errors, with the number and the HTTP status of each."""

import contextlib

import pytest

from .api import ApiError

ERRORS = {
    "INVALID_ARGUMENT": (3, 400),
    "NOT_FOUND": (5, 404),
    "ALREADY_EXISTS": (6, 409),
    "PERMISSION_DENIED": (7, 403),
    "RESOURCE_EXHAUSTED": (8, 429),
    "UNIMPLEMENTED": (12, 405),
    "INTERNAL": (13, 500),
    "UNAVAILABLE": (14, 503),
    "UNAUTHENTICATED": (16, 401),
}


@contextlib.contextmanager
def refused(status, *words):
    """Expects this error, in its exact form, with each of `words` in its message."""
    with pytest.raises(ApiError) as caught:
        yield caught
    error, (code, http_status) = caught.value, ERRORS[status]
    assert (error.http_status, error.body) == (http_status, {"code": code, "status": status, "message": error.message})
    assert all(word in error.message for word in words), error.message
