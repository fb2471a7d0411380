from benchmarks.speed.report import report


def sampler(name, seconds, intercept, decay, rhat=1.0):
    parameters = {
        parameter: {"mean": 1.0, "sd": 1.0, "ess": ess, "rhat": rhat}
        for parameter, ess in {"intercept 1": intercept, "phi_us": decay}.items()
    }
    run = {"name": name, "run": "today", "machine": "any", "compile_seconds": 100.0}
    return run | {
        "seconds": seconds,
        "warm_up_seconds": 30.0,
        "draws": 600,
        "parameters": parameters,
    }


def test_ratios_are_of_the_least_ess_a_second_and_unsound_ones_are_marked():
    text = "".join(
        report(
            [
                sampler("blocked", 1, 1, 1),  # replaced by the next
                sampler("blocked", 10, 400, 200),
                sampler("reference", 20, 40, 5),
                sampler("nuts", 50, 100, 100, rhat=1.5),
                sampler("published", 10, 50, float("nan")),
            ]
        )
    )
    assert "| NumPy reference | phi_us | 5 † | 0.250 | 80.0× † |" in text
    assert "| NumPy reference | intercept 1 | 40 | 2.000 | 20.0× |" in text
    assert "| NumPyro NUTS | intercept 1 | 100 † | 2.000 | 10.0× † |" in text
    assert "| published sweep in JAX | phi_us | 0 † | 0.000 |  |" in text
