"""The radar path: replay, cancel, caf, detect and centroid, as transforms of one stream."""
