"""Tells the encoding of text that does not state one.

Each candidate is scored by the share of the non-ASCII characters that are common where it is used.
That works on the one or two accents which a mostly ASCII file may have, and it refuses encodings
outside the list instead of picking the nearest.
"""

import codecs
import re

_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
]
# For each codec: its usual name, and the codes of its punctuation and its everyday characters.
_ASIAN = {
    "gb18030": ("GB18030", rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp950": ("Big5", rb"[\xa1\xa2\xa4-\xc6]."),
    "cp932": ("Shift-JIS", rb"[\x81-\x83\x88-\x98]."),
}
_LETTER = "[ßœŒšŠžŽÀ-ÖØ-Ýà-öø-ý]"
_WESTERN = (
    rf"(?<=[A-Za-z])(?!(?<=[a-z])[À-Ý]){_LETTER}{{1,2}}(?![^\0-\x7f’”»…\xa0])"
    rf"|(?<![^\0-\x7f‘’“«¿¡\xa0]){_LETTER}{{1,2}}(?=[A-Za-z])|\b[àáåèéíóöøÀÈÉ]\b"
    r"|(?<![ÂÃâ])[‘’“”„–—…•€£¥¢°±§©®™«»¿¡·×µºª²¼½¾´\xa0\xad](?![^\0-\x7f]{3})"
)
_SURE = 0.8
_SAMPLE = 8192


def wide_encoding(head: bytes) -> str | None:
    """The codec that a byte-order mark names, or the UTF-16 or UTF-32 that the zero bytes suggest."""
    if marked := next((codec for mark, codec in _BOMS if head.startswith(mark)), None):
        return marked
    sample = head[:_SAMPLE]
    # A stray zero in text that reads well as it is proves nothing.
    readable = _decode(sample, "utf-8") or len(re.findall(rb"[ -~\n]", sample)) > 0.9 * len(sample)
    if sample.count(0) <= (len(sample) / 40 + (len(sample) > 2) if readable else 0):
        return None
    scores = {}
    for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = _decode(sample, codec)
        if text and not re.search(r"[\0-\x08]", text):
            # In the right byte order a zero is the high half of a character, and some are white space.
            scores[codec] = (len(re.findall(r"[ \n\r]", text)), len(re.findall(r"[ -\xff]", text)))
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > (0, 0) else None


def _sample(data: bytes) -> bytes:
    """The first lines that are not ASCII."""
    lines = (match[0] for match in re.finditer(rb"(?m)^[^\n\x80-\xff]*[\x80-\xff].*\n?", data))
    return b"".join(line for line, _ in zip(lines, range(500), strict=False))[: 1 << 20]


def is_mostly_utf8(data: bytes, least: int = 0) -> bool:
    """Whether no more bytes are invalid than non-ASCII characters valid, and there are `least` of those."""
    text = _decode(_sample(data), "utf-8", "surrogateescape")
    bad = len(re.findall("[\udc80-\udcff]", text))
    return len(_non_ascii(text)) - bad >= max(bad, least)


def legacy_encoding(data: bytes) -> tuple[str, str] | None:
    """The codec and the usual name of the encoding of `data`, which is not UTF-8, or `None` if unsure."""
    sample = _sample(data)
    if (western := _decode(sample, "cp1252")) and _share(re.findall(_WESTERN, western), western) >= _SURE:
        return "cp1252", "Windows-1252"
    second, (score, codec) = sorted((_asian_share(sample, codec), codec) for codec in _ASIAN)[-2:]
    if score >= _SURE and score > second[0] + 0.1:
        return codec, _ASIAN[codec][0]
    return ("gb18030", "GB18030") if score < _SURE and _is_traditional_gb(sample) else None


def _is_traditional_gb(sample: bytes) -> bool:
    """Whether it reads in GB18030 as the everyday characters of Big5."""
    characters = _non_ascii(_decode(sample, "gb18030"))[:_SAMPLE]
    # Text that the simplified set alone could write has been judged already.
    added = len(characters) - len(characters.encode("gb2312", "ignore")) // 2
    codes = [character.encode("cp950", "replace") for character in characters]
    return len(codes) >= 8 and added > len(codes) / 10 and _everyday(codes, "cp950") >= 0.9


def _asian_share(sample: bytes, codec: str) -> float:
    characters = _non_ascii(_decode(sample, codec))[:_SAMPLE]
    codes = [character.encode(codec, "replace") for character in characters]
    # Korean and Japanese in EUC decode too, but leave out codes that half of all Chinese has.
    unlike_gb = codec == "gb18030" and len(codes) > 12 and max(codes) < b"\xc9"
    unlike_big5 = codec == "cp950" and len(codes) > 6 and all(code[-1] > 0x7F for code in codes)
    if len(codes) < 2 or unlike_gb or unlike_big5:
        return 0
    return _everyday(codes, codec)


def _everyday(codes: list[bytes], codec: str) -> float:
    return sum(bool(re.fullmatch(_ASIAN[codec][1], code, re.DOTALL)) for code in codes) / len(codes)


def _share(found: list[str], text: str) -> float:
    return sum(map(len, found)) / max(len(_non_ascii(text)), 1)


def _non_ascii(text: str) -> str:
    return re.sub(r"[\0-\x7f]+", "", text)


def _decode(sample: bytes, codec: str, errors: str = "strict") -> str:
    """Nothing if `sample`, which may end inside a character, is not valid."""
    try:
        return codecs.getincrementaldecoder(codec)(errors).decode(sample)
    except UnicodeError:
        return ""
