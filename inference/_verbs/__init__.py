"""What users call. A verb checks its arguments, and asks a runner or a result for the rest."""
