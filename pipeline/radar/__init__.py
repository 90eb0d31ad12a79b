"""The radar's stages from replay to centroid, as transforms of one stream of intervals."""
