"""Prints the first event at which Reelay finds a close without an open, and its seconds for the log."""

import csv
import sys
import time

import reelay

OPEN, CLOSE = "{kind: open, file: *f}", "{kind: close, file: *f}"

monitor = reelay.discrete_timed_monitor(
    pattern=f"forall[f]. ({CLOSE} -> pre((not {CLOSE}) since {OPEN}))",
    semantics="boolean",
    condense=False,
)
with open(sys.argv[1]) as log:
    events = [{"kind": kind, "file": file} for kind, file, *_ in csv.reader(log)]
start = time.perf_counter()
values = [monitor.update(event)["value"] for event in events]
print(values.index(False) + 1, time.perf_counter() - start)
