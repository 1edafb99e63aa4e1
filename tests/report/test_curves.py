import math

from elastica_cli.report.curves import curves


def test_a_long_trace_keeps_its_ends_and_its_spikes():
    trace = [{"iteration": i, "energy": 99.0 if i == 1234 else 1 / i} for i in range(1, 5001)]
    points = curves(trace)["energy"]

    assert len(points) < 170
    assert {(1, 1), (1234, 99), (5000, 0.0002)} <= set(points)
    assert points == sorted(points)


def test_unknown_values_are_left_out():
    trace = [
        {
            "iteration": 1,
            "energy": 3.0,
            "residual": math.inf,
            "normal_norm": math.nan,
            "psnr": None,
        },
        {"iteration": 2, "energy": 2.0, "residual": 0.5, "normal_norm": math.nan, "psnr": None},
    ]

    assert curves(trace) == {"energy": [(1, 3), (2, 2)], "residual": [(2, 0.5)]}
