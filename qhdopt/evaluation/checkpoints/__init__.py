"""The calls of a search, on disk."""

from qhdopt.evaluation.checkpoints._changes import check_unchanged, refusal
from qhdopt.evaluation.checkpoints._file import ASIDE, FUN, CheckpointFile, Record
from qhdopt.evaluation.checkpoints._replay import Replay
