"""New triangles for a surface, which leave its shape, its regions and its good triangles as they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from paramsolve import Array, InputError

from . import _spatial as spatial
from ._collapse import collapse
from ._errors import MeshError
from ._features import Features
from ._refine import refine
from ._repair import MAX_TRIANGLES, repair
from ._soup import Soup

REMESHED = "remeshed"
"""How the note of a remeshing starts."""
# How far a curved surface may move, over the length of its edges: to lose a sliver, and to get coarser.
_MENDING_DRIFT, _COARSENING_DRIFT = 0.01, 0.03
# Where edges are this many times shorter than on average, they are so on purpose.
_GRADED = 3.0
# Coarsening may change an area or the volume by this part.
_MAX_CHANGE = 0.05


def remeshed(soup: Soup, max_edge: float) -> tuple[Soup, Array]:
    """Return a surface with edges up to ``max_edge``, and the body of each triangle."""
    if not 0 < max_edge < np.inf:
        raise InputError(f"max_edge must be a positive length in metres, got {max_edge!r}")
    sizes, count, repairs = _sizes(soup), len(soup.triangles), soup.repairs
    if (needed := 5 * sizes[0] / max_edge**2) > MAX_TRIANGLES:
        raise MeshError(
            f"edges of {max_edge:.3g} m need about {needed:.1e} triangles, over the limit of"
            f" {MAX_TRIANGLES:,}; check the unit"
        )
    soup = _without_lone_slivers(replace(soup, repairs=[]))
    if (look := Features(soup)).longest.max() < max_edge / 2:
        collapse(soup, ~_graded(look), max_edge, _COARSENING_DRIFT, mending=False)
    refine(soup, max_edge)
    changes = abs(_sizes(soup) / sizes - 1)
    try:
        if changes.max() > _MAX_CHANGE:
            raise MeshError(f"an area or the volume changes by {changes.max():.0%}")
        bodies = repair(soup)
    except MeshError as error:
        raise MeshError(
            f"edges of {max_edge:.3g} m do not fit the shape ({error}); ask for shorter ones"
        ) from error
    note = (
        f"{REMESHED} from {count:,} to {len(soup.triangles):,} triangles, which changed the area"
        f"{' and the volume' * soup.solid} by at most {changes[:2].max():.2%}"
    )
    if soup.regions.names:
        worst = int(np.argmax(changes[2:]))
        note += f", and the area of a region by at most {changes[2 + worst]:.2%}"
        note += f" ({soup.regions.names[worst]!r})" * bool(changes[2 + worst] >= 5e-5)
    soup.repairs = [*repairs, note]
    return soup, bodies


def _sizes(soup: Soup) -> Array:
    """Return the area, the volume of a solid, and the area of each region."""
    corners = soup.vertices[soup.triangles]
    areas = spatial.areas(corners)
    return np.array(
        [areas.sum(), spatial.volume(corners) if soup.solid else 1.0, *soup.regions.totals(areas)]
    )


def _without_lone_slivers(soup: Soup) -> Soup:
    """Mend single slivers, also on a curved surface, unless the small change that takes does harm."""
    from ._crossing import first_crossing

    new = replace(soup, triangles=soup.triangles.copy())
    if not (look := Features(new)).lone.any():
        return soup
    longest = (look.lone[:, None] & (look.lengths == look.longest[:, None])).ravel()
    # The apex of a blunt sliver lies nearly on its longest side, so a flip hardly moves the surface.
    blunt = np.repeat(-spatial.largest(-look.lengths) > 0.2 * look.longest, 3)
    free = longest & blunt & ~look.kept
    free[look.twin[free]] = True
    look.flip(free, look.lone.copy())
    at_sliver = np.bincount(new.triangles[Features(new).lone].ravel(), minlength=len(new.vertices)) > 0
    if at_sliver.any():
        collapse(new, at_sliver, np.inf, _MENDING_DRIFT, mending=True)
    harmless = abs(_sizes(new) / _sizes(soup) - 1).max() <= _MENDING_DRIFT
    return new if harmless and first_crossing(new.vertices, new.triangles) is None else soup


def _graded(look: Features) -> Array:
    """Return the vertices around which the triangles are far smaller than is usual on the surface."""
    local = np.zeros(len(look.soup.vertices))
    usual = np.average(look.longest, weights=look.longest**2 * look.sines)
    np.maximum.at(local, look.soup.triangles, look.longest[:, None])
    return _GRADED * local < usual
