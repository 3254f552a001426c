"""Problem files that ship with the package."""

from pathlib import Path


def get_example_paths() -> dict[str, Path]:
    """Return the path of each example, by its name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.json"))}
