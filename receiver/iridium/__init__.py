"""Iridium's burst receiver: ring alerts are found, decoded and timed one by one."""
