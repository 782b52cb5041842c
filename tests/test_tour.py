import pytest

from ttarray import __main__ as tour


def test_every_step_meets_its_closed_form(capsys):
    tour.main()
    errors = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines() if " ms" in line]
    assert len(errors) == 6 and max(errors) < 1e-11


def test_a_wrong_step_ends_the_tour():
    with pytest.raises(SystemExit, match="above"):
        tour.step("wrong", lambda: tour.tt.ones(2), lambda _: 1e-3)
