"""The fuse stage: several runs' scans to aircraft, as the scans are made or from their files."""
