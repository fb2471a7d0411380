"""The choice of device, with a stand-in for a card."""

from types import SimpleNamespace

import pytest

import stcp_jax as stcp
from stcp_jax.runtime import stages
from stcp_jax.runtime.cost import Stage, search_stage
from stcp_jax.runtime.scopes import chosen_device
from tests.data.tables import refused

CARD = SimpleNamespace(platform="gpu", device_kind="T4", memory_stats=lambda: {"bytes_limit": 12e9})
SMALL, LARGE, HUGE = Stage(False, 1e9), Stage(True, 1e9), Stage(True, 20e9)


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setattr(stages, "accelerators", lambda: [CARD])


def device_for(stage):
    with stages.placed(stage) as name:
        return name, chosen_device()


@pytest.mark.parametrize(
    ("wanted", "stage", "on_card"),
    [("", SMALL, 0), ("", LARGE, 1), ("auto", HUGE, 0), ("GPU", SMALL, 1), ("cpu", LARGE, 0)],
)
def test_size_and_memory_choose_unless_the_user_does(card, monkeypatch, wanted, stage, on_card):
    monkeypatch.setenv("STCP_DEVICE", wanted)
    assert device_for(stage) == (("T4", None) if on_card else ("cpu", stages.host()))


def test_the_callers_own_device_comes_first(monkeypatch):
    monkeypatch.setenv("STCP_DEVICE", "cpu")
    monkeypatch.setattr(stages, "chosen_device", lambda: CARD)
    assert device_for(SMALL) == ("T4", None)


def test_what_must_run_on_a_card_and_does_not_fit_is_refused(card, monkeypatch):
    monkeypatch.setenv("STCP_DEVICE", "gpu")
    with refused("20.0 GB on the T4", "12.0 GB", "STCP_DEVICE=cpu"):
        device_for(HUGE)
    monkeypatch.setattr(stages, "accelerators", lambda: [CARD] * 3)
    assert device_for(HUGE._replace(parts=3))[0] == "T4"


@pytest.mark.parametrize(("wanted", "words"), [("gpu", "finds no GPU"), ("tpu", "auto, cpu or")])
def test_a_choice_that_cannot_be_met_is_refused(monkeypatch, wanted, words):
    monkeypatch.setattr(stages, "accelerators", list)
    monkeypatch.setenv("STCP_DEVICE", wanted)
    with refused(words):
        device_for(SMALL)


def test_the_forecast_holds_a_whole_batch_of_padded_spans(panel):
    covariances = 8 * 128 * (3 * panel.n_sites + 2) ** 2
    assert search_stage(panel).bytes == 16 * 5 * covariances


def test_a_result_records_its_devices(card, panel, kernels, monkeypatch):
    assert stcp.fit(panel, draws=25).devices == {"sampler": "cpu"}
    monkeypatch.setenv("STCP_DEVICE", "gpu")
    assert stcp.fit(panel, draws=25).devices == {"sampler": "T4"}
