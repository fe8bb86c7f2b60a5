"""The diagonal that the perspective bound takes out of a covariance, and the search for a good one."""
