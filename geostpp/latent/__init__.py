"""Latent Gaussian models, fitted by Laplace approximation in the manner of INLA (Rue and others, 2009).

A model is a list of likelihoods over effects, which they may share::

    field = MaternField(mesh, steps, [range_km, sd, rho])
    events = PointProcess(scheme, edges, field, [FixedEffects(precision)])
    large = Bernoulli(LinearPredictor({intercept: ones}, (field, xy, step)), outcome)
    mode = find_mode(Laplace([events, large]))

``priors`` declares hyperparameters, ``effects`` and ``spde`` the Gaussian priors that depend on them, and
``likelihoods`` the data. ``laplace`` integrates out the effects by way of ``factor``. ``hyperparameters``
optimises or integrates what is left, and ``posterior`` keeps the result for prediction.
"""
