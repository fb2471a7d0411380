import pytest

from stcp_jax.model.kinds import BY_NAME


@pytest.mark.parametrize(
    ("name", "slopes", "expected"),
    [
        ("level", "the slopes", "the overall level alone"),
        ("coefficients", "the slopes", "the overall level and the slopes"),
        ("covariance", "the slopes", "the pattern"),
        ("everything", "the slopes", "the overall level, the slopes and the pattern"),
        ("everything", None, "the overall level and the pattern"),
    ],
)
def test_a_kind_says_what_it_renews(name, slopes, expected):
    assert BY_NAME[name].words(slopes, "the pattern") == expected


def test_without_slopes_only_the_coefficients_become_another_kind():
    assert all(kind.acts_as(True) == kind for kind in BY_NAME.values())
    names = [kind.acts_as(False).name for kind in BY_NAME.values()]
    assert names == ["level", "level", "covariance", "everything"]
