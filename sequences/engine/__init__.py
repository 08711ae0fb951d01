"""What every step is built on: its declaration, its context, limits, bench requirements and skipping."""
