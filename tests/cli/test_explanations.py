"""The command says which model it fitted, and why it flagged a spectrum."""

import specutils_selfimprove as si
from helpers import write_image
from specutils_selfimprove._cli.main import main


def test_the_model_and_the_reason_for_a_flag_are_printed(tmp_path, capsys):
    for seed, velocity in enumerate([0, 30, 60, 90, 3000]):
        write_image(tmp_path / f"{seed}.fits", velocity, seed)
    output = tmp_path / "rv.ecsv"
    assert main(["velocities", str(tmp_path), "--model", "single", "-o", str(output)]) == 0
    printed = capsys.readouterr().out
    assert "Model: a single object. The fit converged." in printed
    assert "Flagged: search limit, for 4.fits. CCF peak outside the search" in printed
    assert si.read_velocities(output).model == "single"
