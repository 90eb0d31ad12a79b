"""The Python entry points that work on run folders, as `commensal` and `pipeline` offer them."""
