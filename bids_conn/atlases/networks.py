"""Functional networks, as atlases abbreviate them and as papers write them."""

import re
from dataclasses import dataclass

UNASSIGNED = "unassigned"

_SPELLINGS = {
    "visual": "vis visual",
    "central visual": "viscent",
    "peripheral visual": "visperi",
    "somatomotor": "sommot somatomotor",
    "dorsal somatomotor": "somatomotordorsal somatomotorhand smhand",
    "lateral somatomotor": "somatomotorlateral somatomotormouth smmouth",
    "auditory": "aud auditory",
    "language": "language",
    "dorsal attention": "dorsattn dorsalattn dorsalattention",
    "ventral attention": "ventralattn ventralattention",
    "salience": "salience",
    "salience/ventral attention": "salventattn salvenattn",
    "cingulo-opercular": "cingulooperc cinguloopercular",
    "frontoparietal": "cont frontoparietal",
    "default mode": "default defaultmode",
    "limbic": "limbic",
    "temporoparietal": "temppar",
    "medial parietal": "medialparietal parietomedial",
    "parieto-occipital": "parietooccip",
    "retrosplenial temporal": "retrosplenialtemporal",
    "medial temporal": "medialtemporallobe",
    "reward": "reward",
    UNASSIGNED: "none unassigned",
}
_WORDS = {spelling: words for words, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# Schaefer's names with or without their prefixes, and Gordon's: side, network, perhaps a part, and a number.
_PARCEL = re.compile(
    r"(?:^|[_. -])(?P<side>[LR])H?[_. -](?P<network>[A-Za-z]+)[_. -](?:(?P<part>\w+)[_. -])?(?P<number>\d+)$"
)
_YEO_NETWORK = re.compile(r"vis|viscent|visperi|sommot|dorsattn|salventattn|limbic|cont|default|temppar")


@dataclass(frozen=True)
class Parcel:
    side: str  # L or R
    network: str
    part: str | None
    number: int
    is_schaefer: bool


def network_words(text: str) -> str | None:
    """'default mode B' for 'DefaultB'; None for a network that is not known."""
    if words := _WORDS.get(text.casefold()):
        return words
    stem, letter = text[:-1].casefold(), text[-1:]
    return f"{_WORDS[stem]} {letter}" if letter in ("A", "B", "C") and stem in _WORDS else None


def parcel_named(name: str) -> Parcel | None:
    match = _PARCEL.search(name)
    if not match or not (network := network_words(match["network"])):
        return None
    is_schaefer = "H" in name[match.end("side")] and bool(
        _YEO_NETWORK.fullmatch(match["network"].rstrip("ABC").lower())
    )
    return Parcel(match["side"], network, match["part"], int(match["number"]), is_schaefer)
