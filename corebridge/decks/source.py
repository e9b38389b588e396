"""A template's text, and how to save text the way that the template was saved."""

from __future__ import annotations

import codecs
import hashlib
from dataclasses import dataclass

from corebridge.errors import StudyError
from corebridge.outputs.text import WINDOWS_1252, sniff_encoding

_WINDOWS = "Windows-1252"
_TO_WINDOWS_1252 = codecs.charmap_build(WINDOWS_1252)


@dataclass(frozen=True)
class Source:
    text: str  # with \n for line ends
    codec: str
    mark: bytes
    newline: str

    @classmethod
    def decode(cls, data: bytes) -> Source:
        """ValueError for bytes that are not text."""
        codec, mark = sniff_encoding(data)
        data = data[len(mark) :]
        try:
            text = data.decode(codec)
        except UnicodeDecodeError:
            if codec != "utf-8":
                raise ValueError(f"is not valid {codec.upper()}; save it again as UTF-8") from None
            codec, text = _WINDOWS, data.decode("latin-1").translate(WINDOWS_1252)
        if "\0" in text:
            raise ValueError("is not text; list it under `files` to have it copied")
        pairs = text.count("\r\n")
        counts = {"\n": text.count("\n") - pairs, "\r\n": pairs, "\r": text.count("\r") - pairs}
        return cls(text.replace("\r\n", "\n").replace("\r", "\n"), codec, mark, max(counts, key=counts.__getitem__))

    def encode(self, text: str) -> bytes:
        text = text.replace("\r\n", "\n").replace("\n", self.newline)
        try:
            if self.codec == _WINDOWS:
                return self.mark + codecs.charmap_encode(text, "strict", _TO_WINDOWS_1252)[0]
            return self.mark + text.encode(self.codec)
        except UnicodeEncodeError as error:
            raise StudyError(
                f"{text[error.start]!r} cannot be written in the template's {self.codec}; save the template as UTF-8"
            ) from None

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.text.encode("utf-8")).hexdigest()
