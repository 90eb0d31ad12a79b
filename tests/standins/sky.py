"""Air traffic, as an ADS-B log reports it and as a radar tracks it. It uses none of the product."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Sky:
    """Aircraft around a receiver at the origin: rows of time, position and velocity for each."""

    flights: list[np.ndarray]
    rng: np.random.Generator

    @classmethod
    def random(cls, seed, n_aircraft, seconds=300, *, reach_m=70e3):
        """A third follow one of three airways, where each mimics the others. Some others turn."""
        rng, times_s = np.random.default_rng(seed), np.arange(-60.0, seconds + 60)
        airways = [(rng.uniform(-0.5, 0.5, 2) * reach_m, rng.uniform(0, 7)) for _ in range(3)]
        flights = []
        for number in range(n_aircraft):
            middle, course = rng.uniform(-1, 1, 2) * reach_m, rng.uniform(0, 7)
            turn = rng.choice([0, 0, 1]) * rng.uniform(-0.02, 0.02)
            height_m = rng.uniform(1500, 11_500)
            if number % 3 == 2:
                (middle, course), turn, height_m = airways[rng.integers(3)], 0, 11e3
                middle = middle + rng.uniform(-1, 1) * reach_m * np.sin(
                    [course, course + np.pi / 2]
                )
            courses = course + turn * (times_s - rng.uniform(0, seconds)).clip(-40, 40)
            level = (rng.uniform(100, 130) + height_m / 100) * np.sin(
                [courses, courses + np.pi / 2]
            )
            velocity = np.column_stack([*level, np.full(len(times_s), rng.uniform(-3, 3))])
            position = np.cumsum(velocity, axis=0) - velocity / 2
            position += [*middle, height_m] - position[len(times_s) // 2]
            flights.append(np.column_stack([times_s, position, velocity]))
        return cls(flights, rng)

    def tracks(self, tx_m, seen, *, n_false=0, seconds=300, clock_s=0.0, delay_m=0.0):
        """Rows of time, range and rate for the flights numbered in `seen`, broken into pieces."""
        rng, tracks = self.rng, []
        for number in seen:
            times_s, position = self.flights[number][:, 0], self.flights[number][:, 1:4]
            legs = np.linalg.norm(position, axis=1) + np.linalg.norm(position - tx_m, axis=1)
            range_m = legs - np.linalg.norm(tx_m) + delay_m + rng.normal(0, 30)
            rows = np.column_stack([times_s + clock_s, range_m, np.gradient(range_m)])
            rows = rows[(times_s >= 0) & (times_s < seconds)]
            rows[:, 1:] += rng.normal(size=(len(rows), 2)) * (80, 0.5)
            pieces = np.split(rows, np.sort(rng.integers(len(rows), size=seconds // 100)))
            tracks += [piece for piece in pieces if len(piece)]
        for _ in range(n_false):
            times_s = rng.uniform(0, seconds) + np.arange(rng.integers(6, 30))
            rate_mps = rng.uniform(-300, 300)
            range_m = rng.uniform(10e3, 150e3) + rate_mps * (times_s - times_s[0])
            tracks.append(np.column_stack([times_s, range_m, np.full(len(times_s), rate_mps)]))
        return tracks

    def reports(self, heard, *, latency_s=0.5, barometric=0.04):
        """The flights numbered in `heard`: each late, with heights out in scale and in offset."""
        rng, reports = self.rng, []
        scale = 1 + rng.normal(0, barometric)
        for number in heard:
            rows = self.flights[number].copy()
            rows[:, 0] += latency_s * rng.exponential()
            rows[:, 3] = scale * rows[:, 3] + rng.normal(0, 60)
            rows[:, 1:] += rng.normal(size=(len(rows), 6)) * (15, 15, 8, 0.3, 0.3, 0.3)
            reports.append(rows)
        return reports
