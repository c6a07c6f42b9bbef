"""The spellings by which tools, and their users, call one atlas."""

import re
from collections.abc import Iterable

from bids_conn.errors import UsageError, listing

_ALIASES = {"power": "power264", "power2011": "power264", "seitzman": "seitzman300", "seitzman2018": "seitzman300"}
_SCHAEFER = re.compile(
    r"schaefer(?:2018)?(?:7networks|7(?=\d+00parcels))?(\d{1,2}00)(?:parcels)?(?:7networks)?(?:order)?"
)
# giga_connectome's --atlas names a set, whose files add a size or a variant.
_SETS = {
    "schaefer2018": r"schaefer\d{1,2}00",
    "schaefer20187networks": r"schaefer\d{1,2}00",
    "mist": r"(mist|basc)\d+",
    "difumo": r"difumo\d+(dimensions)?",
    "harvardoxfordcortical": r"(harvardoxfordcortical|hocpa)th\d+",
    "harvardoxfordcorticalsymmetricsplit": r"(harvardoxfordcorticalsymmetricsplit|hocpal)th\d+",
    "harvardoxfordsubcortical": r"(harvardoxfordsubcortical|hospa)th\d+",
}


def atlas_key(text: str) -> str:
    """Equal for 'Schaefer100', 'Schaefer2018_100Parcels_7Networks' and 'seg-Schaefer2018100Parcels7Networks'."""
    key = re.sub(r"[\W_]", "", re.sub(r"(^|_)(atlas|seg|desc|scale)-", "", text.casefold()))
    return f"schaefer{match[1]}" if (match := _SCHAEFER.fullmatch(key)) else _ALIASES.get(key, key)


def matching_atlases(request: str, present: Iterable[str]) -> list[str]:
    """What ``request`` means: one atlas, the members of a set, or none. A loose spelling never picks one of two."""
    names = list(dict.fromkeys(present))
    for key in (str, str.casefold, atlas_key):
        found = [name for name in names if key(name) == key(request)]
        if len(found) > 1:
            raise UsageError(f"The atlas '{request}' could be any of {listing(found)}. Spell it as one of these.")
        if found:
            return found
    members = _SETS.get(atlas_key(request))
    return [name for name in names if members and re.fullmatch(members, atlas_key(name))]
