"""From a program to floating-point code: Python, NumPy, a Numba kernel, C and MATLAB."""
