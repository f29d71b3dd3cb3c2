"""SHA-256, in the one form that keys, file names and checksums use."""

from __future__ import annotations

import hashlib


def sha256(*parts: str | bytes | memoryview) -> str:
    """The hexadecimal digest of the parts, one after another. Text counts as its UTF-8."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode(errors="surrogatepass") if isinstance(part, str) else part)
    return digest.hexdigest()
