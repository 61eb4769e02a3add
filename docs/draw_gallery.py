"""Draws the pictures that gallery.md shows, by running each example without its variants: `make gallery`."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from PIL import Image

DOCS = Path(__file__).resolve().parent


def main(folder: Path) -> None:
    def stochfem(*words: str) -> None:
        subprocess.run([sys.executable, "-m", "stochfem", *words], cwd=folder, check=True)

    pictures = dict(re.findall(r"\(gallery/(\w+)-(\w+)\.png\)", (DOCS / "gallery.md").read_text()))
    for name in pictures:
        if not (path := folder / f"{name}.yaml").exists():
            stochfem("new", name, "--like", name)
            if "variants" in (study := yaml.safe_load(path.read_text())):
                base = {key: value for key, value in study.items() if key not in ("variants", "compare")}
                path.write_text(yaml.safe_dump(base, sort_keys=False))
    stochfem("run", *(f"{name}.yaml" for name in pictures))
    (DOCS / "gallery").mkdir(exist_ok=True)
    for name, figure in pictures.items():
        picture = Image.open(folder / "results" / name / "figures" / f"{figure}.png").convert("RGB")
        picture.quantize(128).save(DOCS / "gallery" / f"{name}-{figure}.png", optimize=True)


if __name__ == "__main__":
    # With a folder, its runs are kept for the next time.
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
