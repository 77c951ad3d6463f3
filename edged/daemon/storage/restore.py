"""Reading back what was saved, and telling how much of it was lost."""

from dataclasses import dataclass, field

from edged.daemon.storage.saved_state import SavedState, fitted
from edged.daemon.storage.state_file import DamagedError, StateFile
from edged.daemon.storage.stored_form import salvage
from edged.site.schema import Site

# The stored keys of the records that hold a cutoff or a switch's timer, and of those that contain them.
_SWITCH_RECORDS = ("progress", "rules", "batteries", "guard", "bus", "sources", "loads")


@dataclass(frozen=True)
class Restored:
    saved: SavedState = field(default_factory=SavedState)
    documents: dict[str, bytes] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)  # documents or records that could not be read
    ruin: str | None = None  # why none of the file could be

    @property
    def whole(self) -> bool:
        return not self.lost and not self.ruin

    @property
    def knows_switches(self) -> bool:
        """Whether it can be trusted on a cutoff, and on what was switched last."""
        return not self.ruin and not any(name.rpartition(".")[2] in _SWITCH_RECORDS for name in self.lost)


def restore(state_file: StateFile, site: Site) -> Restored:
    """Return what was saved, fitted to the site as it is now. It blocks, mends nothing, and may raise StorageError."""
    try:
        contents = state_file.read()
    except DamagedError as error:
        return Restored(ruin=str(error))
    saved, lost = salvage(contents.documents)
    return Restored(saved=fitted(saved, site), documents=contents.documents, lost=contents.damaged + lost)
