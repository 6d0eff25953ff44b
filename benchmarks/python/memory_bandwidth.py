"""Prints the bytes a second that one core reads from main memory."""

import timeit

import numpy as np

# Far larger than any cache. NumPy's vectorised maximum does too little work to slow the reads.
values = np.ones(1 << 28, np.int32)
print(values.nbytes / min(timeit.repeat(values.max, number=1, repeat=5)))
