"""Tables in text, spreadsheets and other programs' files, as pandas frames."""

from .reader import read_table

__all__ = ["read_table"]
