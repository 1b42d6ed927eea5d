"""Running policies, and turning the runs into figures."""
