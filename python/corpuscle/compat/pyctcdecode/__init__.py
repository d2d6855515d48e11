"""The interface of `pyctcdecode`, on Corpuscle's decoder.

    from corpuscle.compat import pyctcdecode

or, for a library that imports it itself, such as transformers, first `pyctcdecode.install()`.
"""

import sys

from corpuscle.compat import kenlm
from corpuscle.compat.pyctcdecode import alphabet, constants, decoder, language_model
from corpuscle.compat.pyctcdecode.alphabet import Alphabet
from corpuscle.compat.pyctcdecode.decoder import BeamSearchDecoderCTC, build_ctcdecoder
from corpuscle.compat.pyctcdecode.language_model import LanguageModel

__all__ = ["Alphabet", "BeamSearchDecoderCTC", "LanguageModel", "build_ctcdecoder", "install"]
#: The release whose interface this is.
__version__ = "0.5.0"


def install() -> None:
    """From now on `import pyctcdecode` gives this package, and `import kenlm` gives Corpuscle's stand-in.

    Call it before importing transformers, which looks for both only once.
    """
    sys.modules["kenlm"] = kenlm
    for module in (sys.modules[__name__], alphabet, constants, decoder, language_model):
        sys.modules[module.__name__.removeprefix("corpuscle.compat.")] = module
