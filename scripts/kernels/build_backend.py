"""Hatchling's build backend, which asks for Numba only to build a wheel, so that an editable install stays quick."""

from typing import Any

from hatchling import build
from hatchling.build import *  # noqa: F403


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    return [*build.get_requires_for_build_wheel(config_settings), "numba>=0.61", "typing-extensions>=4.12"]
