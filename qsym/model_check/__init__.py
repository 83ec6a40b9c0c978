"""The second half of `verify`: a result is compared with the reference solution of its model."""
