"""The options of a trained parser's calls, which its methods and its commands share."""

from corpuscle.options import option, with_options


@with_options
class ParsingOptions:
    """How sentences are parsed."""

    use_tags: bool = option(False, "Take the tags of the input instead of guessing.")
    posteriors: bool = option(False, "Add the probability of each link; in CoNLL-U, as HeadProb in MISC.")
    max_length: int = option(250, "Parse longer sentences in parts.")


@with_options
class EvaluationOptions:
    """Which words count in the attachment scores."""

    punctuation: bool = option(False, "Count punctuation too.")
    longest: int | None = option(
        None, "Score only the sentences with at most this many words that count.", unset="all"
    )
