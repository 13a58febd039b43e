"""Count the warnings that `detect` gives on clean simulations of every mode."""

import warnings
from collections import Counter

import numpy as np

import vip_amat as va

N_NIGHTS = 200
#: Those that describe a sequence, and allege no fault.
EXPECTED = "too little to move a planet"
MODES = [
    {},
    {"amplitude_errors": 0.5},
    {"weather": 3},
    {"wavelengths": (1, 1.1, 1.2)},
    {"rolls": (0, 10)},
    {"rolls": (0, 10), "n_reference": 10},
    {"rolls": (0,), "n_reference": 10},
]


def main() -> None:
    rng, counts = np.random.default_rng(0), Counter[str]()
    for seed in range(N_NIGHTS):
        photons = 10 ** rng.uniform(5, 9)
        planets = [(rng.uniform(10, 18), rng.uniform(0, 360), 3e-4 * photons)] * (seed % 3 == 0)
        data = va.simulate_adi(
            int(rng.choice([4, 6, 10, 20, 40, 60])),
            int(rng.choice([51, 61])),
            rotation=rng.uniform(30, 120),
            fwhm=rng.uniform(2.5, 5),
            photons=photons,
            planets=planets,
            seed=seed,
            **MODES[seed % len(MODES)],
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            va.detect(*data.inputs, **data.options, nproc=1, verbose=False)
        for text in (str(each.message) for each in caught if EXPECTED not in str(each.message)):
            print(f"{seed}, {data.cube.shape}, {MODES[seed % len(MODES)]}: {text}")
            counts[text.strip("0123456789 ")[:24]] += 1
    print(f"In {N_NIGHTS} nights: {dict(counts) or 'no warning'}")


if __name__ == "__main__":
    main()
