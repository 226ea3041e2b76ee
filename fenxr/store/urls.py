"""URLs: their file systems, and their names as they may be shown."""

from __future__ import annotations

import re
from typing import Any
from urllib.parse import unquote

import fsspec

_USER = re.compile(r"(?<=://)([^/?#]*|[^/:?#]*:(?!\d+/)[^@]*)@")
_EXTRAS = {"http": "http", "https": "http", "s3": "s3", "s3a": "s3"}


def is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def shown(url: str) -> str:
    """Return a URL without its user, password and query, any of which may be a secret.

    >>> shown("https://ann:secret@example.org/trips.csv?token=secret")
    'https://example.org/trips.csv'
    """
    if "://" not in url:
        return url
    # Elsewhere than on the web, a question mark alone is a glob's.
    return re.sub(r"[?#].*" if is_web(url) else r"\?[^/]*=.*", "", _USER.sub("", url), flags=re.S)


def scrubbed(message: str, url: str) -> str:
    """Return a library's message without the secrets of a URL."""
    parts = [part for user in _USER.findall(url) for part in (user, user.partition(":")[2])]
    for secret in filter(None, [*parts, url.partition("?")[2]]):
        message = message.replace(secret, "...").replace(unquote(secret), "...")
    return re.sub(r"\w+://[^\s'\"]+", lambda found: shown(found[0]), message)


def file_system(url: str, **options: Any) -> tuple[Any, str]:
    try:
        return fsspec.url_to_fs(url, use_listings_cache=False, **options)
    except ImportError as error:
        extra = _EXTRAS.get(url.partition("://")[0])
        remedy = f"Install it with: pip install 'fenxr[{extra}]'" if extra else error
        raise ImportError(f"{shown(url)!r} needs another package. {remedy}") from error
