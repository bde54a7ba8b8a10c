"""Two radios of either signal, each with its own clock: python two_radios.py FOLDER FOLDER HEIGHT_M"""

import sys

import orbnav

first, second = map(orbnav.read_observables, sys.argv[1:3])
run = orbnav.navigate(first, second, motion="static", height_m=float(sys.argv[3]))
print(run)
for clock in run.fix.radios if run.fix else ():
    print(f"{clock.radio or 'first'}: {clock.clock_error_ppm:+.1f} ppm, {clock.time_offset_s:+.3f} s")
