"""The rules' records are frozen msgspec Structs, which are built ten times as fast as frozen dataclasses."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # mypy checks the fields' names and types only for this one
    from dataclasses import replace
else:
    from msgspec.structs import replace

__all__ = ["replace"]
