"""Aircraft in three dimensions, from the ranges, Dopplers and bearings of several bistatic paths.

`Fuser` takes each `Feed`'s scans. Beneath it, `feed_tracks` follows echoes in range and Doppler,
`hypotheses` decides which of those tracks are one aircraft, and `fleet` follows the aircraft that
have been placed. `biases` and `audit` learn what is wrong with the paths themselves.
"""
