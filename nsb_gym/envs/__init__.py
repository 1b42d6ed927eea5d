"""The environments, with their actions and observations."""
