"""A recording to a fix: python fix_from_recording.py RECORDING HEIGHT_M"""

import sys

import orbnav

run = orbnav.navigate(orbnav.receive(sys.argv[1]), motion="static", height_m=float(sys.argv[2]))
print(run)
