"""A paper's method as a preset of ordinary options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from typing_extensions import Self


class HasPreset:
    """A class whose defaults depart from its paper, and which can be set back to that paper."""

    #: The options that the preset has set, which are no mistake if the data leave them without effect.
    _from_preset: frozenset[str] = frozenset()

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The options that the paper has. Those that the user has `given` may choose among papers, and leave
        others without effect, which are then left out."""
        raise NotImplementedError

    @classmethod
    def as_published(cls, **options: Any) -> Self:
        """An unfitted model with the features, baseline and constants of its paper, as far as `options` do
        not say otherwise. `get_params` shows what was set."""
        preset = cls._published(options)
        model = cls(**preset | options)
        model._from_preset = frozenset(preset.keys() - options.keys())
        return model
