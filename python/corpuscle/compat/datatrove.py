"""A step for datatrove's pipelines."""

from typing import Any

from datatrove.data import Document
from datatrove.pipeline.filters.base_filter import BaseFilter

from corpuscle.curate import Curator


class CuratorFilter(BaseFilter):  # type: ignore[misc]
    """Adds a `Curator`'s scores to each document's metadata, and drops those that fail its conditions.

    A condition may name `id`, `text` or any field of the metadata, with or without `metadata.` in front.

    Args:
        exclusion_writer: Gets the dropped documents, each with its first failed condition as `filter_reason`.
        batch_size: The documents that are scored together.
    """

    name = "Corpuscle"

    def __init__(self, curator: Curator, exclusion_writer: Any = None, batch_size: int = 256) -> None:
        super().__init__(exclusion_writer, batch_size)
        self.curator = curator
        self._has_begun = False

    def filter(self, doc: Document) -> bool | tuple[bool, str]:
        """`filter_batch` for one document."""
        return self.filter_batch([doc])[0]

    def filter_batch(self, batch: list[Document]) -> list[bool | tuple[bool, str]]:
        """For each document true, or false and the reason."""
        records = [
            {"metadata": document.metadata, **document.metadata, "id": document.id, "text": document.text}
            for document in batch
        ]
        values, reasons = self.curator._annotate_records(
            records, self.exclusion_writer is not None, not self._has_begun
        )
        self._has_begun = True
        for name, column in values.items():
            for document, value in zip(batch, column, strict=True):
                document.metadata[name] = value
        return [True if reason is None else (False, reason) for reason in reasons]
