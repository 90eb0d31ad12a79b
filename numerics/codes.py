"""What the maths reports by number, and a ``scans`` table stores. No value may change."""

from enum import IntEnum


class ReferenceKind(IntEnum):
    """Which reference an interval was correlated with."""

    RECEIVED = 0
    EQUALISED = 1  # without its multipath
    LIMITED = 2  # FM, equalised if need be and brought to a constant envelope
    REBUILT = 3  # DAB, demodulated and modulated again


class FloorLimit(IntEnum):
    """What sets the noise floor that remains after cancellation."""

    UNKNOWN = 0
    RECEIVER = 1  # the surveillance receiver's own noise: as good as it gets
    REFERENCE = 2  # noise or distortion in the reference, which cancellation copies across
    CHANNEL = 3  # hum, phase noise or a clock, beyond what could be followed
    INTERFERENCE = 4  # another signal in the band
    IMPULSES = 5
    CLUTTER = 6  # beyond the canceller's reach, or moving too fast for it
    ECHOES = 7  # the sidelobes of strong echoes
