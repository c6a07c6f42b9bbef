"""How the group level tests, and where it writes."""

from pathlib import Path

from bids_conn import limits
from bids_conn.cli.flags.section import Section
from bids_conn.cli.values import number
from bids_conn.methods import METHODS

NULL_CHECK_STUDIES = 100


def group_flags(section: Section) -> None:
    add = section.add
    add(
        "--method",
        nargs="+",
        choices=(*METHODS, "all"),
        metavar="METHOD",
        help=f"{', '.join(METHODS)}, or all that fit",
    )
    add("--name", metavar="LABEL", help="the analysis's folder under group/ (default: made from the contrast)")
    add("--overwrite", action="store_true", help="replace a different analysis of the same name")
    add("--dry-run", action="store_true", help="print the plan and its warnings, and write nothing")
    add(
        "--tail",
        choices=("both", "greater", "less"),
        help="greater tests only whether the first level is higher, or the slope positive",
    )
    add(
        "--variance",
        choices=("auto", "equal", "unequal"),
        help="whether groups and sites may differ in variance; auto is equal for nearly balanced designs",
    )
    add(
        "--global-adjustment",
        choices=("auto", "on", "off", "auto-regress", "regress"),
        help="adjust edges for each person's mean connectivity; auto is on for pard and ddt; auto-regress and regress "
        "are auto and on by regression alone, as in 0.1.0, which can turn a uniform shift into local findings",
    )
    add(
        "--n-permutations",
        type=number(int, at_least=1, at_most=limits.PERMUTATIONS),
        metavar="N",
        help="permutations for every method (default: 5000; 1000 for hotnet and sccn)",
    )
    add("--alpha", type=number(float, above=0, below=1), metavar="X", help="the error rate to control")
    add(
        "--random-seed",
        type=number(int, at_least=0),
        metavar="N",
        help="the same seed gives the same tables (default: 0)",
    )
    add(
        "--null-check",
        nargs="?",
        const=NULL_CHECK_STUDIES,
        type=number(int, at_least=1, at_most=10_000),
        metavar="N",
        help="measure each method's false findings and power on this cohort, with N relabellings "
        f"({NULL_CHECK_STUDIES} if left out)",
    )
    add(
        "--structural",
        type=Path,
        metavar="FILE",
        help="a structural matrix for hotnet and siggm: TSV, CSV or .mat",
    )
    add("--structural-variable", metavar="NAME", help="the matrix to take from a .mat file that holds several")
    add(
        "--modules",
        type=Path,
        metavar="FILE",
        help="each region's module, for cnbs, DDT, --regions and the report (default: the atlas's)",
    )
    add("--sccn-regions", nargs="+", metavar="REGION", help="one or two regions that --voxel-regions stored")
