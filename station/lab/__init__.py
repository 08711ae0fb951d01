"""An engineer at the bench: what stands behind the pytest plugin and the bring-up commands."""
