"""The part of the `fasttext` module that applies a classifier.

    from corpuscle.compat import fasttext

or, for a library that imports it itself, first `sys.modules["fasttext"] = corpuscle.compat.fasttext`.
"""

from corpuscle.compat.fasttext import FastText
from corpuscle.compat.fasttext.FastText import EOS, load_model

__all__ = ["EOS", "FastText", "load_model"]
