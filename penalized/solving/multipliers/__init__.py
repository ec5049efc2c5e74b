"""Search for the multipliers that the checker needs to certify given coefficients."""
