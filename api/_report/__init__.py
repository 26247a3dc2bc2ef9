"""One HTML page that says what a fit found."""
