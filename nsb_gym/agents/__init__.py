"""The one way in which anything that a user calls a policy acts."""
