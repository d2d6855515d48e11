"""Features of whole sentences. Each takes a list of sentences and gives a number for each."""


def has_and(sentences: list[str]) -> list[bool]:
    """Whether each sentence has the word "and"."""
    return ["and" in sentence.split() for sentence in sentences]


def full_stops(sentences: list[str]) -> list[int]:
    """How far each sentence's count of full stops is from one."""
    return [abs(sentence.count(".") - 1) for sentence in sentences]
