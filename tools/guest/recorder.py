#!/usr/bin/python3
"""Runs inside the test guest. It says at boot which records each disk holds, then keeps adding numbered ones,
and acknowledges each on the serial port only once it is durable on both disks."""
import itertools
import os
import time

PATHS = ["/var/lib/records", "/data/records"]


def say(text):
    with open("/dev/ttyS0", "w") as port:
        print(text, file=port)


def record(number):
    return f"{number:015}\n".encode() * 256


def count_whole(file):
    size = len(record(0))
    return next(number for number in itertools.count() if os.pread(file, size, number * size) != record(number + 1))


files = [os.open(path, os.O_RDWR | os.O_CREAT) for path in PATHS]
os.sync()
counts = [count_whole(file) for file in files]
say(f"\nrecords found {counts[0]} {counts[1]} end")
for number in itertools.count(min(counts) + 1):
    for file in files:
        os.pwrite(file, record(number), (number - 1) * len(record(0)))
        os.fsync(file)
    say(f"record {number} acknowledged")
    time.sleep(0.1)
