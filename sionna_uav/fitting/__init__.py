"""``fit_fading``: a model's arguments, from rays or from a paper's figures.

``targets`` turns the user's data into the statistics of ``measures``. ``search`` moves through the
numbers of ``free``. At each step ``candidates`` builds a model, and ``draws`` lists its rays.
``fit`` runs these steps, and ``result`` and ``notes`` report on them.
"""
