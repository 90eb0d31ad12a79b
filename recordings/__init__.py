"""Everything on disk: IQ formats, stage files, logs, truth and exports."""
