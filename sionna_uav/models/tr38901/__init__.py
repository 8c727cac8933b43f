"""The fast fading of 3GPP TR 38.901 7.5, for outdoor links. `TR36777Channel` is built on it.

=============  =================  ==========================================================
Steps          Module             What they make
=============  =================  ==========================================================
1 to 3         (the engine)       The geometry, the LoS state and the path loss.
4              ``lsp.py``         The large-scale parameters: K, and the five spreads.
5 to 7         ``clusters.py``    Each cluster's delay, power and four angles.
7 to 9, 11     ``rays.py``        Each cluster's rays, their XPRs, and the sub-clusters.
10 to 12       (the engine)       The random phases, the coefficients and the loss.
=============  =================  ==========================================================

``procedure.py`` takes the steps in order, and ``tables.py`` has the standard's numbers. As in the
standard, angles are in degrees, departure is at the base station and arrival is at the user.
"""
