"""Install from a wheel and from a git URL into a new environment, and run the README there."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main():
    example = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S))
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
        subprocess.run([sys.executable, "-m", "venv", f"{folder}/env"], check=True)
        python, wheel = f"{folder}/env/bin/python", next(Path(folder).glob("*.whl"))
        pip = [python, "-m", "pip", "--quiet"]
        for source in (f"{wheel}[demo]", f"git+{ROOT.as_uri()}"):  # the extras stay installed
            subprocess.run([*pip, "install", "-c", ROOT / "constraints.txt", source], check=True)
            subprocess.run([python, "-c", example], cwd=tempfile.mkdtemp(dir=folder), check=True)
            subprocess.run([*pip, "uninstall", "--yes", "xspectralnn"], check=True)
            print(f"The README's example runs from {source}")


if __name__ == "__main__":
    main()
