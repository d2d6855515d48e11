"""Trains a language model on the documentation that ships with Python, and tries it out."""

import re
import time
from pydoc_data.topics import topics

import corpuscle


def sentences() -> list[str]:
    """The distinct sentences of the documentation's prose."""
    paragraphs = (" ".join(part.split()) for topic in topics.values() for part in topic.split("\n\n"))
    candidates = (
        sentence for paragraph in paragraphs for sentence in re.split(r"(?<=\.) (?=[A-Z])", paragraph)
    )
    return sorted({sentence for sentence in candidates if re.fullmatch(r"[A-Z][\w ,’'-]+\.", sentence)})


def main() -> None:
    text = sentences()
    start = time.perf_counter()
    model = corpuscle.NgramModel(order=3, lowercase=True, tokenize="words").fit(text)
    print(f"Trained on {len(text):,} sentences in {time.perf_counter() - start:.3f} s: {model}")

    print("\nPerplexity (lower is more like the documentation):")
    for line in (
        "The function returns an object.",
        "Object an returns function the.",
        "My cat dislikes rain.",
    ):
        print(f"{model.perplexity(line):10.1f}  {line}")

    print('\nAfter "if the":')
    for word, probability in model.next_words("if the", top=5):
        print(f"{probability:10.3f}  {word}")

    print("\nSamples:")
    for sentence in [line for line in model.sample(50) if 30 < len(line) < 90][:4]:
        print(f"    {sentence}")


if __name__ == "__main__":
    main()
