"""Writes readings.csv: two invented weeks of temperatures in eight rooms of one house."""

import csv
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

ROOMS = ["porch", "hall", "kitchen", "lounge", "study", "bedroom", "bathroom", "attic"]
# The share of its difference from the air outside that each room loses in a quarter of an hour.
LEAKS = np.array([0.3, 0.08, 0.04, 0.03, 0.05, 0.04, 0.06, 0.2])
# In degrees for each quarter of an hour.
HEATING = np.array([0.3, 0.7, 0.6, 0.45, 0.6, 0.4, 0.8, 0.5])
SLOTS_IN_A_DAY = 96

if Path("readings.csv").exists():
    print("readings.csv is there already, and stays as it is")
    sys.exit()

rng = np.random.default_rng(0)
rooms = np.full(len(ROOMS), 18.0)
weather = 0.0
with open("readings.csv", "w", newline="") as file:
    writer = csv.writer(file)
    writer.writerow(["time", *ROOMS])
    for slot in range(14 * SLOTS_IN_A_DAY):
        weather = 0.98 * weather + rng.normal(0, 0.6)
        outside = 8 + weather - 3 * np.cos(2 * np.pi * slot / SLOTS_IN_A_DAY)
        rooms += LEAKS * (outside - rooms) + 0.05 * (rooms.mean() - rooms)
        rooms += HEATING * rng.normal(1, 0.2) + rng.normal(0, 0.05, len(ROOMS))
        # As in any real log, a few readings are missing.
        cells = ["" if rng.random() < 0.01 else f"{degrees:.2f}" for degrees in rooms]
        writer.writerow([datetime(2026, 3, 2) + slot * timedelta(minutes=15), *cells])
print("Wrote readings.csv")
