import re
import subprocess
import sys
from pathlib import Path


def test_the_count_is_the_last_line_in_spite_of_kratos():
    test = f"{Path(__file__).with_name('test_elements.py')}::test_skin_faces_outwards"
    command = [sys.executable, "-m", "pytest", "--quiet", "--numprocesses=1", "-p", "no:cacheprovider", test]
    output = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True).stdout
    assert re.match(r"\d+ passed", output.splitlines()[-1])
