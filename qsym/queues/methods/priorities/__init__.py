"""Several Poisson classes at one server, served by priority or by a rule of the user's own."""
