"""Positions from ranges or bins, as plain array functions. A site names the one it uses.

A codebook stores their results, so each must depend on its own tuple alone, on any machine.
Hence only correctly rounded operations, and sums in a fixed order: no BLAS, no `np.sum`.
"""
