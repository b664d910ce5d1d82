"""Saved estimates. ``docs/format.md`` describes the format."""

from .containers import FORMAT
from .files import load, save
from .places import Place
from .replacing import check_target, check_writable, write_dataset

__all__ = ["FORMAT", "Place", "check_target", "check_writable", "load", "save", "write_dataset"]
