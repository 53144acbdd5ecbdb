"""A model file that `extends` another, and states only what differs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ConfigDict, Field

from ecosystem.positions import INHERITED, Base, KeyPath, Source
from ecosystem.scenarios import Document, apply_changes, patches_lost
from ecosystem.schema import EVENT_KINDS
from ecosystem.validation import Section, validate

MAX_DEPTH = 20  # of files, each of which extends the next


class Extension(Section):
    """The keys by which a file builds on another."""

    model_config = ConfigDict(extra="allow")

    extends: str
    remove: list[str] = Field(default=[])


def extension_of(document: Mapping[str, Any], source: Source) -> Extension:
    """A file that has the key `extends`, with that checked."""
    return validate(Extension, document, source.at())


def extended(
    own: Extension, source: Source, document: Document, base_source: Source
) -> tuple[Document, Source]:
    """Merge a file into the `document` that it extends, which is changed.

    The source that is returned gives each key's place in whichever file it was written.
    """
    document.pop("status", None)  # a changed model is no longer the one that was reproduced
    parameters = document.get("parameters")
    known = tuple(parameters) if isinstance(parameters, dict) else ()
    paths: list[KeyPath] = [(key,) for key in document]
    for kind in EVENT_KINDS:
        events = document.get(kind)
        paths += [(kind, index) for index in range(len(events) if isinstance(events, list) else 0)]
    moved: dict[KeyPath, KeyPath] = {path: (INHERITED, *path) for path in paths}
    lost = patches_lost(document, own.model_extra or {}, own.remove, base_source.patches_lost)
    moved = apply_changes(document, own.model_extra or {}, own.remove, source.at(), moved)
    return document, replace(source, base=Base(base_source, moved, known), patches_lost=lost)
