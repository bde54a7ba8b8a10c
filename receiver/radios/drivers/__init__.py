"""One module for each radio library. Each offers `version()` and a `Radio` made from a RadioConfig.

They may run under the system's Python, so they keep to Python 3.10, numpy and their own library.
"""
