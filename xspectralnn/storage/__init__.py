"""Saved estimates. ``docs/format.md`` describes the format."""

from .files import load, save
from .places import Place
from .replacing import check_target, check_writable

__all__ = ["Place", "check_target", "check_writable", "load", "save"]
