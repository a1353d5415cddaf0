"""The GLM and the GEE.

``fitting`` has the two public functions. They build a ``solution`` with glmboot's own solver, and then have
``statsmodels_fits`` solve the same equations from its own start. ``fit`` is the result that a user reads.
"""
