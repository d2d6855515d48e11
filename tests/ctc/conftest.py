import pytest

from corpuscle import CTCDecoder
from speech import LABELS, SENTENCES
from support import train


@pytest.fixture(scope="session")
def lm():
    return train(SENTENCES, order=3)


@pytest.fixture(scope="session")
def decoder(lm):
    return CTCDecoder(LABELS, lm, lowercase=True).fit()
