"""Track simulated scenes with the default settings, and score them against their truth."""

import argparse
import tempfile
from pathlib import Path

import pipeline

SCENES = {
    "FM with pauses": {},
    "FM, half a second apart, and a slip": {"offset": -127_000.3, "slip": (30.4, 1200)},
    "FM, weak echoes of 13 to 16 dB": {"snr_db": (13, 16), "pauses": False},
    "FM, empty sky": {"aircraft": 0},
    "OFDM at 2.048 MS/s, 20 s": {"waveform": "ofdm", "seconds": 20},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    args = parser.parse_args()
    print(
        f"Over {args.seeds} seeds: least coverage, false tracks, extra fragments, worst range RMS"
    )
    for name, scene in SCENES.items():
        scores = []
        for seed in range(args.seeds):
            with tempfile.TemporaryDirectory() as scratch:
                recording = pipeline.simulate(
                    Path(scratch, "s"), seed=seed, **{"aircraft": 8} | scene
                )
                run = pipeline.run(recording, Path(scratch, "run"))
                if scene.get("aircraft") == 0:
                    scores.append({"unmatched_tracks": len(run.tracks())})
                else:
                    scores.append(run.score(Path(scratch, "s.truth.csv")))
        false = sum(score["unmatched_tracks"] for score in scores)
        if "coverage" in scores[0]:
            coverage = min(score["coverage"] for score in scores)
            fragments = sum(score["extra_fragments"] for score in scores)
            rms_m = max(score["range_rms_m"] for score in scores)
            print(f"{name:<38} {coverage:.3f} {false:3} {fragments:3} {rms_m:5.0f} m")
        else:
            print(f"{name:<38} {'':5} {false:3}")
