"""Make orbcore/egm96.npz from NGA's public-domain EGM96 grid, and print what thinning it costs.

python scripts/make_geoid.py /usr/share/proj/egm96_15.gtx    # From Debian's proj-data.
"""

import sys

import numpy as np

from orbcore.geoid import GRID_PATH, geoid_height_m

# Every quarter of a degree, from the south pole and the date line.
full_m = np.fromfile(sys.argv[1], ">f4", offset=40).reshape(721, 1440)
np.savez_compressed(GRID_PATH, version=1, height_dm=np.round(10 * full_m[::2, ::2]).astype("<i2"))

lats_deg, lons_deg = np.linspace(-90, 90, 721), np.arange(-180, 180, 0.25)
error_m = np.array([[geoid_height_m(lat, lon) for lon in lons_deg] for lat in lats_deg]) - full_m
mean_square_m2 = np.average(np.mean(error_m**2, axis=1), weights=np.cos(np.radians(lats_deg)))
print(f"Against the full grid: {mean_square_m2**0.5:.2f} m RMS, {np.abs(error_m).max():.1f} m at worst")
