import pickle

import pytest

import stcp_jax as stcp
from stcp_jax.errors import shown
from tests.cli.running import stcp_command


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Lower --min-segment.", "Lower `min_segment`."),
        ("At --min-segment 12, give --wide.", "At `min_segment=12`, give `wide=True`."),
        ("Such as --cuts 10,50,100.", "Such as `cuts=[10, 50, 100]`."),
        ("Give --date-format mmwr.", "Give `date_format='mmwr'`."),
        ("Give --date-format %Y%j.", "Give `date_format='%Y%j'`."),
        ("A --date-format pattern reads others.", "A `date_format` pattern reads others."),
        ("Give --recode None=0.", "Give `recode='None=0'`."),
        ("Give --missing=-999, which", "Give `missing=-999`, which"),
        ("With --decimal . or --decimal ,.", "With `decimal='.'` or `decimal=','`."),
        ("The site's --covariate 'x' or --by.", "The site's `covariates` 'x' or a dict of panels."),
    ],
)
def test_a_python_caller_reads_keywords(written, in_python):
    assert str(pickle.loads(pickle.dumps(stcp.InputError(written)))) == in_python
    assert str(stcp.NumericalError(written)) == in_python


@pytest.mark.parametrize(
    "text", [shown("a --wide b"), shown("it's --wide"), "a--wide.csv", "--wide.csv", "a/--wide"]
)
def test_what_the_user_wrote_is_left_alone(text):
    assert str(stcp.InputError(f"{text}: give --x.")) == f"{text}: give `x`."


def test_the_same_fault_names_the_keyword_or_the_flag(capsys, panel):
    assert "--min-segment must" in stcp_command(capsys, "detect", "-", "--min-segment", 0)[2]
    with pytest.raises(stcp.InputError, match=r"\A`min_segment` must"):
        stcp.detect(panel, min_segment=0)
