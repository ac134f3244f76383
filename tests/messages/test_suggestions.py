from arealis.messages.suggestions import did_you_mean, nearest


def test_the_nearest_names_come_first_and_far_ones_are_not_offered():
    assert nearest("sigma_spce", ["sigma_time", "sigma_space", "rho"], most=3) == [
        "sigma_space",
        "sigma_time",
    ]
    assert did_you_mean("spatail", ["spatial", "temporal"]) == " Did you mean 'spatial'?"
    assert did_you_mean(3, ["spatial"]) == ""
