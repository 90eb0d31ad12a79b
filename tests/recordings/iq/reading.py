import numpy as np

from recordings.source import to_complex


def samples(source, start=0):
    """Every sample from `start` as complex numbers, shape (channels, n), with gaps closed up."""
    rows = [to_complex(block.raw, source.info.sample_type) for block in source.blocks(start)]
    return np.concatenate(rows, axis=1)


def spans(source):
    """The (first, end) of each run of samples between gaps."""
    runs = []
    for block in source.blocks():
        first = runs.pop()[0] if runs and runs[-1][1] == block.first_sample else block.first_sample
        runs.append((first, block.end_sample))
    return runs
