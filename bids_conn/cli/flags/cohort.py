"""Who and what the group level compares."""

from pathlib import Path

from bids_conn.cli.flags.section import MEASURES, NOT_NEGATIVE, SHARE, Section


def cohort_flags(section: Section) -> None:
    add = section.add
    add(
        "--contrast",
        metavar="SPEC",
        help="diagnosis:autism,control | age | session:post,pre | task:faces,rest | trial_type:faces,shapes; effects "
        "are first minus second (default: describe one group)",
    )
    add(
        "--covariates",
        nargs="+",
        metavar="COLUMN",
        help="columns to adjust for, also mean_fd and mean_connectivity; COLUMN:category for numeric codes",
    )
    add(
        "--strata",
        metavar="COLUMN",
        help="adjust for this column and permute only within its values, such as sites",
    )
    add("--select", nargs="+", metavar="COLUMN=VALUE[,VALUE]", help="keep only these people")
    add(
        "--participants-file",
        type=Path,
        metavar="FILE",
        help="a phenotype table to use instead of participants.tsv",
    )
    add("--id-column", metavar="COLUMN", help="its column of ids (default: participant_id or the like)")
    add("--missing-values", nargs="+", metavar="VALUE", help="values that mean missing, such as -9999")
    add("--labels", metavar="TABLE|IMAGE|ATLAS", help="region names for series that have none")
    add("--max-missing", type=SHARE, metavar="SHARE", help="exclude a person who lacks more of the regions")
    add(
        "--block-delay",
        type=NOT_NEGATIVE,
        metavar="SECONDS",
        help="the haemodynamic delay by which blocks are shifted",
    )
    add("--drop-first-block", action="store_true", help="leave out each run's first block")
    add("--measure", choices=MEASURES, help="the connectivity that the edge methods test")
