"""Every setting, declared once: its default, its legal values, its flag and its configuration key.

Each module here holds groups of settings. None imports NumPy, so that help is instant.
"""
