"""Settings, stages, commands and views."""
