"""Files: ttarray's own format, which docs/files.md specifies, and SeeMPS's HDF5 groups."""

from .files import load, save

__all__ = ["load", "save"]
