"""Installs the committed project as users do, in clean environments outside the checkout.

`make install-check` takes some minutes, and needs a package index.
"""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COAL = "two-sample", str(ROOT / "examples" / "coal.csv"), "--statistic", "mood"
COMPILED = "import exactperm as ep; print(ep.two_sample(range(0, 600, 2), range(1, 600, 2)).engine)"
NOBODY = 65534


def run(*command, check=True, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if check and done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout[-4000:]}{done.stderr}")
    return done


def installed(folder, *requirements):
    venv.create(folder, with_pip=True)
    run(folder / "bin" / "python", "-m", "pip", "install", "-q", *requirements)
    return folder / "bin"


def check_main_job(programs, **options):
    report = run(programs / "exactperm", *COAL, "--format", "json", **options)
    assert json.loads(report.stdout)["count"] == 220
    assert run(programs / "python", "-c", COMPILED, **options).stdout.strip() == "fourier"


def check_read_only(programs):
    """With nowhere at all to keep compiled code. Root ignores permissions, so it steps down."""
    run("chmod", "-R", "a-w,a+rX", programs.parent)
    home = {"HOME": str(programs.parent), "XDG_CACHE_HOME": str(programs.parent)}
    check_main_job(programs, env=home, user=NOBODY if os.geteuid() == 0 else None)
    assert not list(programs.parent.rglob("*.nbi"))
    run("chmod", "-R", "u+w", programs.parent)


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (line for lines in project["optional-dependencies"].values() for line in lines)
    return [
        line.replace(">=", "==") for line in (*project["dependencies"], *extras) if ">=" in line
    ]


def main():
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        scratch.chmod(0o755)
        os.chdir(scratch)
        run("git", "clone", "-q", ROOT, "clone")
        run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./clone")
        (wheel,) = scratch.glob("*.whl")

        bare = installed(scratch / "bare", wheel)
        check_read_only(bare)
        check_main_job(bare)
        refused = run(bare / "exactperm", *COAL, "--plot", "coal.png", check=False)
        assert refused.returncode == 2 and "exactperm[plot]" in refused.stderr
        print("The wheel works without extras, from a read-only folder too.")

        full = installed(scratch / "full", f"exactperm[all] @ git+file://localhost{ROOT}")
        check_main_job(full)
        run(full / "exactperm", *COAL, "--plot", "coal.png")
        assert (scratch / "coal.png").stat().st_size
        print("The git URL works with every extra.")

        oldest = installed(scratch / "oldest", "-e", "./clone[test]", *lowest_versions())
        tests = run(oldest / "python", "-m", "pytest", "-q", "-n", "auto", cwd="clone")
        print("At the lowest versions:", tests.stdout.splitlines()[-1])


if __name__ == "__main__":
    main()
