"""The radar's steps for one interval, in metres and hertz.

`plan` settles the map, `steps` does the work, and the other modules offer it on plain arrays. The
stages of ``commensal run`` call the same steps.
"""
