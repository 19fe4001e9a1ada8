"""Samples, the tallies they answer with, and file readers."""

from kinkframe.data.files.reader import read_sample
from kinkframe.data.sample import Sample
from kinkframe.data.tally import Tally

__all__ = ["Sample", "Tally", "read_sample"]
