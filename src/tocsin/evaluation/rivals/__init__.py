"""The five detectors that the paper compares its own with, a file each."""

from tocsin.evaluation.rivals.rival import RIVALS, Rival

__all__ = ["RIVALS", "Rival"]
