"""The steps that ADMM and BCD share."""
