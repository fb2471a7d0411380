from stcp_jax.text import listed


def test_names_that_hold_commas_are_parted_by_semicolons():
    assert listed(["a", "b", "c, d"], 2) == "a, b and 1 more"
    assert listed(["Union, LA", "Tama, IA"]) == "Union, LA; Tama, IA"
