"""The radar's steps for one interval, in metres and hertz.

`plan` settles the map. `cancelling`, `mapping` and `centroiding` do the work in turn, for the
stages of ``commensal run`` and for the modules here that offer it on plain arrays.
"""
