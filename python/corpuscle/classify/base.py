"""What the classifiers that Corpuscle trains share."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar

from corpuscle import _core
from corpuscle.checks import as_weights
from corpuscle.classify.applying import Batch, Explained
from corpuscle.classify.inputs import Instances, as_labels, class_factors
from corpuscle.classify.label_cells import all_labels
from corpuscle.classify.label_sets import are_sets, one_label_each
from corpuscle.classify.labelled import Examples
from corpuscle.classify.labels import NUMBER, one_spelling
from corpuscle.classify.predictor import Predictor
from corpuscle.classify.training import Trainable
from corpuscle.errors import InputError, Option
from corpuscle.io import Table
from corpuscle.io.columns import PROSE
from corpuscle.options import known_options, option, with_options
from corpuscle.presets import HasPreset

if TYPE_CHECKING:
    from typing_extensions import Self


@with_options
class Classifier(HasPreset, Trainable, Predictor[_core.Classifier]):
    """The base of the classifiers. Instances are texts, dicts of features, or rows of a matrix."""

    #: The subclass for each `method`.
    _subclasses: ClassVar[dict[str, type[Classifier]]] = {}

    _: KW_ONLY
    class_weight: str | Mapping[Any, float] | None = option(
        None,
        "`balanced` makes all labels count alike. In Python it may also be a dict with a factor for the "
        "instances of each label.",
        unset="each instance counts once",
        choices=("balanced",),
        group=None,
    )

    def __init_subclass__(cls) -> None:
        if "method" in vars(cls):
            cls._subclasses.setdefault(cls.method, cls)

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Goodman's features are there or not, and none is too rare."""
        return {"min_count": 1} | ({} if given.get("features") == "values" else {"weighting": "binary"})

    def _answers_of(self, parts: list[Examples], table: Table) -> list[Any]:
        answers = super()._answers_of(parts, table)
        labels = [label for answer in answers for label in all_labels(answer)]
        sources = " + ".join(part.source for part in parts)
        if _mostly_differ(labels) and all(map(NUMBER.fullmatch, labels)):
            _refuse_as_labels(
                labels, r"\.\d*[1-9]", f"To learn numbers, pass {Option('method', 'regression')}"
            )
        if _mostly_differ(labels) and not all(part.is_label_named for part in parts):
            _refuse_as_labels(labels, rf"{PROSE}|\d", f"If so, name it with {Option('label_column')}")
        spellings = one_spelling(
            labels, table.similar_labels, sources, are_numbers=parts[0].format == "svmlight"
        )
        return [
            spellings[answer] if isinstance(answer, str) else [spellings[label] for label in answer]
            for answer in answers
        ]

    def _fit(self, instances: Instances, y: Any, sample_weight: Any, notes: dict[str, Any]) -> Self:
        import numpy as np

        if are_sets(y):
            y = one_label_each(y, f"only maxent learns several, and not {self.method}")
        classes, targets = np.unique(as_labels(y, instances.size), return_inverse=True)
        weights = as_weights(sample_weight, instances.size)
        if self.class_weight is not None:
            factors = class_factors(self.class_weight, classes, np.bincount(targets, weights))
            weights = as_weights(weights * factors[targets], instances.size)
        if len(present := np.unique(targets[weights > 0])) < 2:
            raise InputError(
                f"the data have only one class, {classes[present].tolist()[0]!r}; "
                "a classifier needs two or more"
            )
        class_weight: Any = self.class_weight
        if isinstance(class_weight, Mapping):
            # The keys of a JSON object would all become strings.
            class_weight = [[label, float(factor)] for label, factor in class_weight.items()]
        notes |= {"class_weight": class_weight}
        return self._train(instances, targets.astype(np.uint32), weights, classes.tolist(), notes)

    def _explained(self, data: Batch, label: int | None) -> list[Explained]:
        return [(scores, reasons) for scores, _, reasons in self._model.explain(data, label)]

    @classmethod
    def _of(cls, trained: _core.Classifier) -> Self:
        """A model of the subclass whose method made `trained`."""
        description = json.loads(trained.description())
        stored = cls._stored_options(description)
        method = "tbl" if stored.get("learner") == "tbl" else stored["method"]
        is_of_matrix = description["link"] == "independent" and not description["notes"].get(
            "has_label_names"
        )
        subclass: Any = cls._subclasses["multilabel-maxent" if is_of_matrix else method]
        model: Self = subclass(**known_options(subclass, stored))
        return model._use(trained)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        class_weight = description["notes"].get("class_weight")
        return {
            **super()._stored_options(description),
            "class_weight": dict(class_weight) if isinstance(class_weight, list) else class_weight,
        }

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        return Tags(
            estimator_type="classifier",
            target_tags=TargetTags(required=True),
            classifier_tags=ClassifierTags(),
            input_tags=InputTags(sparse=True),
        )


def _mostly_differ(labels: list[Any]) -> bool:
    """Whether there are many labels, and hardly any comes twice."""
    return len(set(labels)) > max(0.9 * len(labels), 30)


def _refuse_as_labels(labels: list[Any], pattern: str, advice: str) -> None:
    """Fails if most of `labels` have the `pattern` of something else. One example of each label is fine."""
    if 2 * sum(bool(re.search(pattern, str(label)[:500])) for label in labels) > len(labels):
        raise InputError(
            f"{len(set(labels)):,} of {len(labels):,} labels differ; is that the right label column? {advice}"
        )
