"""The default location of the results database."""

from pathlib import Path

from platformdirs import user_data_path


def default_database(simulated: bool) -> Path:
    return user_data_path("backlight-station", appauthor=False) / (
        "simulated.db" if simulated else "results.db"
    )
