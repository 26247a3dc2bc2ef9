"""The option ``priors``: how it is checked and saved, and how samplers and functions honour it."""
