"""Features of whole sentences. Each takes a list of sentences and gives a number for each."""


def has_and(sentences: list[str]) -> list[bool]:
    """Whether it joins two things."""
    return ["and" in sentence.split() for sentence in sentences]


def full_stops(sentences: list[str]) -> list[int]:
    """How far it is from having one full stop."""
    return [abs(sentence.count(".") - 1) for sentence in sentences]
