"""What the results of the analyses share: how they are saved, from Python and by a command."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from heronry.shared.output import output_folder, written_together


class Savable(ABC):
    """A result that is saved as a folder. `_files` names all that `_write` may put there."""

    _files: ClassVar[tuple[str, ...]]

    def save(
        self, folder: str | PathLike[str], *, plot: bool = True, overwrite: bool = False
    ) -> Path:
        """Write the tables, the figures and the rest, just as the command does.

        Args:
            folder: Where to write. It is made if need be.
            plot: Whether to draw the figures, and so any report that is made of them.
            overwrite: Whether earlier results there may be replaced.

        Returns:
            The folder.

        Example:
            >>> result = heronry.simulate("lotka-volterra")
            >>> result.save("hares", plot=False).name
            'hares'
        """
        files = self._files_in(Path(folder))
        with (
            output_folder(folder, files=files, overwrite=overwrite) as path,
            written_together(path, replacing=files) as draft,
        ):
            self._write(draft, plot)
        return path

    def _files_in(self, folder: Path) -> tuple[str, ...]:
        """The names to write or clear in a folder, which may depend on what is there."""
        return self._files

    @abstractmethod
    def _write(self, folder: Path, plot: bool) -> None:
        """Write the files in an empty folder."""


Saved = TypeVar("Saved", bound=Savable)


def write_results(
    analysis: Callable[..., Saved],
    *arguments: object,
    files: Iterable[str],
    name: str,
    out: Path | None = None,
    overwrite: bool = False,
    no_plot: bool = False,
    **keywords: Any,
) -> tuple[Saved, Path]:
    """A command's work: claim the folder, call the analysis with the other flags, and save."""
    with output_folder(out, files=files, name=name, overwrite=overwrite) as folder:
        result = analysis(*arguments, **keywords, progress=True)
        return result, result.save(folder, plot=not no_plot, overwrite=overwrite)
