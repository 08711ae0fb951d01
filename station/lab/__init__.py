"""The code behind the pytest plugin and the bring-up commands, for an engineer at the bench."""
