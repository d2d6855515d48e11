import pytest

from corpuscle import Curator, MaxentClassifier
from crawls import pages, write_shards
from support import topics, train


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The files of a classifier and of a language model, by the names of their fields."""
    folder = tmp_path_factory.mktemp("curate")
    texts, labels = topics(400)
    MaxentClassifier(strength=1.0).fit(texts, labels).save(folder / "topic.model")
    train(texts, order=2).save(folder / "ppl.model")
    return {name: folder / f"{name}.model" for name in ("topic", "ppl")}


@pytest.fixture
def curator(models):
    return Curator(models, ["topic in t0,t1", "ppl < 170"])


@pytest.fixture
def flags(models):
    """The same for the command."""
    scores = [f"--score={name}={path}" for name, path in models.items()]
    return [*scores, "--keep=topic in t0,t1", "--keep=ppl < 170"]


@pytest.fixture
def crawl():
    """A folder of four shards."""
    return write_shards("crawl", pages(200), 4)
