"""Observables and solutions in pandas: python dataframes.py RECEIVER_FOLDER HEIGHT_M"""

import sys

import pandas as pd

import orbnav

messages = list(orbnav.read_observables(sys.argv[1]))

observables = pd.DataFrame(orbnav.observables_array(messages))
print(observables.groupby(["satellite", "frequency_hz"])[["doppler_hz", "cn0_dbhz"]].mean())

run = orbnav.navigate(messages, motion="static", height_m=float(sys.argv[2]))
solutions = pd.DataFrame(orbnav.solutions_array(run.solutions)).set_index("time")
print(solutions[["sigma_east_m", "sigma_north_m", "trusted"]].resample("30s").last())
