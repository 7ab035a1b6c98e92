"""MATLAB files, versions 4 to 7.3."""

from rtlfp.files.formats.mat.reader import open_mat

__all__ = ["open_mat"]
