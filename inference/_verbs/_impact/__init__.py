"""``impact``: the effect of an event, against a forecast from before it."""
