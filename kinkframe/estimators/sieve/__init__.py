"""The analytic sieve, with a participation margin."""
