"""What each command is told. Fields are named like their flags, and hold the defaults."""

from bids_conn.workflows.settings.group import GroupSettings
from bids_conn.workflows.settings.importing import ImportSettings
from bids_conn.workflows.settings.levels import LevelSettings, ParticipantSettings

__all__ = ["GroupSettings", "ImportSettings", "LevelSettings", "ParticipantSettings"]
