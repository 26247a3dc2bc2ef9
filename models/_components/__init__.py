"""The one vocabulary of components, which the papers, ``parts``, ``priors`` and users share."""
