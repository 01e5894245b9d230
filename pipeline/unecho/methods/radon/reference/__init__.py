"""Every Radon operator and solver in plain NumPy, to read beside the papers and to test against.

These are written for clarity, in double precision and with dense matrices. No step runs them.
"""
