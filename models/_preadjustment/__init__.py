"""What is taken out of a series before an estimator sees it, and put back afterwards.

X-13 calls this pre-adjustment. It serves events (wild values, level shifts and temporary changes)
and a season that the series holds under twice. Each is measured in one plain reference model, so
no estimator has to know of them, and none compiles again for them.
"""
