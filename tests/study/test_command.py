import subprocess

import numpy as np

from singlq.study.command import point_command


def test_a_shell_reads_the_command_as_it_was_meant():
    coordinates = {"kind": "it's $(soft)", "delta": np.float64(1e-12), "damped": np.True_}
    command = point_command("-my study.yaml", "a", coordinates)
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {command}"], text=True)
    assert words.splitlines() == [
        *("singlq", "point", "./-my study.yaml", "a"),
        *("kind=it's $(soft)", "delta=1e-12", "damped=true"),
    ]
