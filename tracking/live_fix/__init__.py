"""The fix of a still transmitter, kept up to date at a cost that does not grow with the drive."""
