"""Flags by topic. Defaults live in the settings and options dataclasses, and are only quoted here."""
