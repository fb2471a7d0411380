"""The device on which each stage of a run is computed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import jax

from stcp_jax.errors import InputError
from stcp_jax.runtime.cost import Stage
from stcp_jax.runtime.scopes import chosen_device

_CHOICES = ("auto", "cpu", "gpu")
NO_GPU = (
    "JAX finds no GPU. Install stcp-jax[cuda13], or stcp-jax[cuda] for CUDA 12, and see that "
    "nvidia-smi lists the card."
)


def accelerators() -> list[Any]:
    return [device for device in jax.local_devices() if device.platform != "cpu"]


def host() -> Any:
    """The CPU, or None if $JAX_PLATFORMS leaves it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@contextmanager
def placed(stage: Stage) -> Iterator[str]:
    """Run the block where `stage` belongs, and give that device's name.

    A caller's `jax.default_device` comes first, then $STCP_DEVICE, and then the stage's size.
    """
    wanted = os.environ.get("STCP_DEVICE", "").strip().lower() or "auto"
    if wanted not in _CHOICES:
        raise InputError(f"STCP_DEVICE must be auto, cpu or gpu, not {wanted!r}.")
    pinned = chosen_device()
    cards = [d for d in [pinned] if d.platform != "cpu"] if pinned else accelerators()
    if not cards:
        if wanted == "gpu" and not pinned:
            raise InputError(f"STCP_DEVICE is gpu, but {NO_GPU}")
        yield "cpu"
        return
    shortfall = _shortfall(stage, cards)
    suits = wanted == "gpu" or (wanted == "auto" and stage.is_large and not shortfall)
    cpu = None if pinned or suits else host()
    if shortfall and not cpu:
        raise InputError(shortfall)
    # With no default device, chains and regions spread over all the cards.
    with jax.default_device(cpu) if cpu else nullcontext():
        yield "cpu" if cpu else cards[0].device_kind


def _shortfall(stage: Stage, cards: list[Any]) -> str | None:
    """What to tell the user if the stage would not fit."""
    sharing = max(count for count in range(1, len(cards) + 1) if stage.parts % count == 0)
    needed, limit = stage.bytes / sharing, (cards[0].memory_stats() or {}).get("bytes_limit")
    if not limit or needed <= limit:
        return None
    return (
        f"This run needs about {needed / 1e9:.1f} GB on the {cards[0].device_kind}, where JAX may "
        f"use {limit / 1e9:.1f} GB. Run it on the CPU with STCP_DEVICE=cpu, or use fewer sites, "
        "time points or --chains."
    )
