"""Content credentials. They sign a file's bytes, so in a result they would show it as forged."""

import re

NAME = "C2PA content credentials"

_LINK = re.compile(
    rb"""dcterms:provenance\s*=\s*(?:"[^"<]*"|'[^'<]*')"""
    rb"|<dcterms:provenance>[^<]*</dcterms:provenance>"
)
_TO_MANIFEST = re.compile(rb"jumbf|c2pa|manifest", re.IGNORECASE)


def unlinked(xmp: bytes) -> bytes:
    """Blank XMP's link to a manifest. The length stays, so the XMP may lie within other data."""
    return _LINK.sub(lambda m: b" " * len(m[0]) if _TO_MANIFEST.search(m[0]) else m[0], xmp)
