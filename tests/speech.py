"""Made-up output of a CTC recogniser."""

import string

import numpy as np

LABELS = ["<pad>", "<s>", "</s>", "<unk>", "|", *string.ascii_uppercase, "'"]
SENTENCES = [
    f"{who} {does} the {what}"
    for who in ("the cook", "my aunt", "nobody", "a carpenter")
    for does in ("cuts", "washes", "doesn't want")
    for what in ("carrot", "green pears", "car", "sauce")
]


def frames_of(*sounds, labels=LABELS, blank=0):
    """Log probabilities with a frame for each sound, and a blank one after it.

    A sound is a label, or a dict of the probabilities of several.
    """
    frames = np.full((2 * len(sounds), max(len(labels), blank + 1)), 1e-7)
    frames[1::2, blank] = 1
    for frame, sound in zip(frames[::2], sounds, strict=True):
        for label, probability in (sound if isinstance(sound, dict) else {sound: 1}).items():
            frame[labels.index(label)] = probability
    return np.log(frames / frames.sum(1, keepdims=True)).astype(np.float32)


def letters(text):
    """The labels of `LABELS` that spell a text."""
    return list(text.upper().replace(" ", "|"))


def heard(text, seed=0, mistakes=0.12):
    """The frames of a text, in which this share of the letters sound more like another."""
    random = np.random.RandomState(seed)

    def sound(letter):
        other = random.choice(list(string.ascii_uppercase.replace(letter, "")))
        is_mistaken = letter != "|" and random.rand() < mistakes
        return {letter: 0.2, other: 0.8} if is_mistaken else {letter: 0.98, other: 0.02}

    return frames_of(*map(sound, letters(text)))


def recordings(texts=SENTENCES[::4], **options):
    """The frames and the references of some utterances, by id."""
    references = {f"u{index}": text for index, text in enumerate(texts)}
    logits = {key: heard(text, index, **options) for index, (key, text) in enumerate(references.items())}
    return logits, references
