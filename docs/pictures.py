"""Redraws the manual's pictures from the output of `make demo`: `make pictures`."""

import tempfile
from pathlib import Path

from PIL import Image

import bids_app
from bids_app.report.plotting.style import drawing
from bids_app.simulate.stimulation import stimulation_study
from tests.manual import DOCS, PROJECT, blocks
from tests.report.labels import plots_of

DEMO = PROJECT / "demo-output"
FROM_THE_DEMO = {
    ("reaction", "01"): {"deconvolution": "erp_trials"},
    ("reaction", ""): {"spectrogram": "maps_maps", "decoding": "overlapping_scores"},
    ("multisensory", ""): {"multisensory": "words_kernels"},
    ("phase", ""): {"phase-opposition": "percept_maps"},
    ("tracking", ""): {"tracking": "speech_kernels"},
    ("sensitivity", ""): {"sensitivity": "order_maps"},
    ("networks", "01"): {"connectivity": "links_pairs1matrix", "coupling": "pac_channels1"},
}
"""For a study and a participant, or none for the group: each picture, and how its figure's name ends."""
FROM_THEIR_PAGES = {"spectrum": ("reaction", "rest_spectrum"), "timefrequency": ("phase", "tf_power")}
"""Methods that the demo lacks: the study on which their page's first configuration runs, and the figure."""


def save_pictures(output: Path, owner: str, endings: dict[str, str]) -> None:
    figures = {name: plot.figure for name, plot, _ in plots_of(output, owner)}
    for picture, ending in endings.items():
        file = DOCS / "images" / f"{picture}.png"
        with drawing():
            next(figures[name] for name in figures if name.endswith(ending)).savefig(file, dpi=100)
        Image.open(file).convert("RGB").quantize(dither=Image.Dither.NONE).save(file, optimize=True)


def main() -> None:
    for (study, owner), endings in FROM_THE_DEMO.items():
        save_pictures(DEMO / study / "derivatives", owner, endings)
    for method, (study, ending) in FROM_THEIR_PAGES.items():
        with tempfile.TemporaryDirectory() as folder:
            config, output = Path(folder, "config.toml"), Path(folder, "output")
            config.write_text(blocks(DOCS / "methods" / f"{method}.md", "toml")[0])
            bids_app.run(
                DEMO / study / "bids", output, "participant", config_file=config, participant_label="01"
            )
            save_pictures(output, "01", {method: ending})
    with tempfile.TemporaryDirectory() as folder:
        stimulation_study(Path(folder, "bids"), participants=1, sites=24)
        bids_app.run(Path(folder, "bids"), Path(folder, "output"), "participant")
        save_pictures(Path(folder, "output"), "01", {"stimulation": "ccep_matrix"})


if __name__ == "__main__":
    main()
