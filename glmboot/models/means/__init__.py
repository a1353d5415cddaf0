"""The means under independence, from which the fits and the estimates of rho both start.

A ``specification`` holds the options, and ``design`` turns its formula into a matrix. ``independent`` picks the cells
that carry information, and solves them by the ``chain_ladder`` or by the general ``equations``. ``sweeps`` solves
batches of triangles near a known fit, and ``residual_space`` gives phi.
"""
