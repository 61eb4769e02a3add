"""Reading AGS files, the format in which ground investigations are exchanged, in its versions 3 and 4."""

from stochfem.readers.site.ags.reader import read_ags

__all__ = ["read_ags"]
