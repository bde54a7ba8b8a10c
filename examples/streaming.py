"""A receiver straight into the navfilter: python streaming.py RECORDING HEIGHT_M"""

import sys

import orbnav

pipeline = orbnav.Pipeline(orbnav.Settings(motion="static", height_m=float(sys.argv[2])))
for report in pipeline.run(orbnav.receive(sys.argv[1])):
    if isinstance(report, orbnav.Solution) and report.trusted:
        print(f"{report.lat_deg:.5f} {report.lon_deg:.5f} +/- {report.horizontal_sigma_m:.0f} m")
