import pytest

# Little more than power and identity, for tests that are not about measuring.
_SKIPPED = (
    "bridges",
    "shutdown_current",
    "standby_current",
    "input_capacitor",
    "output_capacitor",
    "continuity",
)


@pytest.fixture
def product(tmp_path):
    """Writes p.toml, a product that is quick to test."""

    def write(sites=3, serial="{panel}-{site}", top="", more="", quick=True):
        skips = "".join(f'{step} = "not needed here"\n' for step in _SKIPPED if quick)
        template = f'serial = "{serial}"' if serial else ""
        text = f'chip = "lm3630a"\n{top}\n[skip]\n{skips}\n[panel]\nsites = {sites}\n{template}\n{more}'
        (tmp_path / "p.toml").write_text(text)

    write()
    return write
