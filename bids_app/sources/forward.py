"""The lead field, by MNE's boundary element method (BEM).

The BEM gives the potential at an electrode by linear interpolation between the vertices of the scalp. So the
lead field of those vertices is computed once for a head and kept, and that of any cap follows from it.
"""

import hashlib
import io
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import mne
import numpy as np
from mne.io.constants import FIFF

from bids_app.bundled import cache_folder
from bids_app.derivatives.atomic import locked, write_file
from bids_app.errors import ReadWriteError
from bids_app.numerics.arrays import Float
from bids_app.sources.heads import Head

CONDUCTIVITIES = (0.3, 0.006, 0.3)
"""Those of the scalp, the skull and the brain, in S/m. They are MNE's defaults."""
_LAYERS = (FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN)


def lead_field(head: Head, electrodes: Float, fallback: Path | None = None) -> Float:
    """Return the potentials (electrodes, patches, 3) of dipoles along x, y and z, in V per A·m.

    The electrodes (electrodes, 3) are in mm. `fallback` keeps the model where the user's cache cannot.
    """
    places = head.scalp.locate(electrodes)
    return np.einsum("ec,ecpx->epx", places.weights, _kept_field(head, fallback)[places.corners])


def solve_forward(
    head: Head, electrodes: Float, dipoles: Float, conductivities: tuple[float, ...] = CONDUCTIVITIES
) -> Float:
    """Compute the potentials (electrodes, dipoles, 3) in V per A·m, from positions (n, 3) in mm.

    A dipole outside the inner skull has none.
    """
    surfaces = []
    meshes = (head.scalp, head.outer_skull, head.inner_skull)
    for mesh, layer, conductivity in zip(meshes, _LAYERS, conductivities, strict=True):
        geometry = {"rr": mesh.vertices / 1000, "tris": mesh.faces, "coord_frame": FIFF.FIFFV_COORD_MRI}
        sizes = {"np": len(mesh.vertices), "ntri": len(mesh.faces)}
        surfaces.append(geometry | sizes | {"id": layer, "sigma": conductivity})
    names = [str(index) for index in range(len(electrodes))]
    points = {"rr": dipoles / 1000, "nn": np.tile([0.0, 0.0, 1.0], (len(dipoles), 1))}
    with mne.use_log_level("error"):
        surfaces = [mne.surface.complete_surface_info(surface) for surface in surfaces]
        info = mne.create_info(names, 1.0, "eeg")
        places = dict(zip(names, electrodes / 1000, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        space = mne.setup_volume_source_space(pos=points)
        forward = mne.make_forward_solution(info, None, space, mne.make_bem_solution(surfaces), meg=False)
    field = np.zeros((len(electrodes), len(dipoles), 3))
    field[:, forward["src"][0]["vertno"]] = forward["sol"]["data"].reshape(len(electrodes), -1, 3)
    return field


def _kept_field(head: Head, fallback: Path | None) -> Float:
    """Return the lead field (vertices, patches, 3) of the scalp's vertices, and compute it only once."""
    name = f"{_fingerprint(head)}.npz"
    folders = [folder / "lead-fields" for folder in (cache_folder(), fallback) if folder]
    for folder in folders:
        field = _read(folder / name)
        if field is not None:
            return field
    field = None
    for folder in folders:
        with suppress(OSError, ReadWriteError):
            (folder / "lock").mkdir(parents=True, exist_ok=True)
            with locked(folder / "lock"):  # parallel jobs wait for the first, and read what it wrote
                if field is None:
                    field = _read(folder / name)
                    if field is not None:
                        return field
                    field = _scalp_field(head)
                buffer = io.BytesIO()
                np.savez(buffer, field=field)
                write_file(folder, folder / name, buffer.getvalue())
                return field
    return _scalp_field(head) if field is None else field


def _scalp_field(head: Head) -> Float:
    return solve_forward(head, head.scalp.vertices, head.patches.positions).astype(np.float32)


def _read(file: Path) -> Float | None:
    """Return a kept lead field, or None if it is absent or damaged."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), file.open("rb") as stream:
        return np.load(stream)["field"]
    return None


def _fingerprint(head: Head) -> str:
    """Name all that a lead field depends on."""
    digest = hashlib.sha256(repr((mne.__version__, CONDUCTIVITIES)).encode())
    for mesh in (head.scalp, head.outer_skull, head.inner_skull):
        digest.update(np.round(mesh.vertices * 100).astype(np.int32).tobytes())
    digest.update(np.round(head.patches.positions * 100).astype(np.int32).tobytes())
    return digest.hexdigest()[:20]
