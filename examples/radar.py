"""From a recording to tracks as NumPy arrays. It writes into the current folder."""

import commensal

recording = commensal.simulate("example", seconds=15, aircraft=3, force=True)
run = commensal.run(recording, "example-run", max_range_km=150, force=True)

for number, rows in run.tracks().items():
    last = rows[-1]
    print(f"track {number}: {last['range_m'] / 1e3:6.1f} km, {last['doppler_hz']:+6.1f} Hz")

score = run.score("example.truth.csv")
print(f"found {score['found']} of {score['aircraft']} aircraft")
run.export("example-tracks.csv")
