import re
import runpy
from pathlib import Path

import pytest

import fpf_attitude
from fpf_attitude.diagnosis.health import Event
from fpf_attitude.models.imu.state import PARAMETER_COUNT, STATES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(path):
    return path.read_text(encoding="utf-8")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_settings_page_is_current():
    generator = runpy.run_path(str(ROOT / "tools" / "settings_page.py"))
    assert read(generator["PAGE"]) == generator["page"](), "run tools/settings_page.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_troubleshooting_lists_every_finding_once():
    codes = {event.name.lower() for event in Event}
    for path in (ROOT / "fpf_attitude").rglob("*.py"):
        codes.update(re.findall(r'Finding\(\s*"(\w+)",\s*"(?!ok)', read(path)))
    cells = re.findall(r"^\| (`.*?) \|", read(ROOT / "docs" / "troubleshooting.md"), re.MULTILINE)
    listed = [code for cell in cells for code in re.findall(r"`(\w+)`", cell)]
    unlisted = {code for code in codes - set(listed) if re.sub("^[a-z]+", "INPUT", code) not in listed}
    assert not unlisted and len(listed) == len(set(listed))


def test_the_model_page_lists_the_declared_state():
    page = read(ROOT / "docs" / "model.md")
    listed = re.findall(r"^\| ([\w ]+) \| (\d+) \|", page, re.MULTILINE)
    assert listed == [(part.name, str(part.size)) for part in STATES]
    assert f"and {PARAMETER_COUNT} [parameters]" in " ".join(page.split())


def test_the_benchmarks_page_counts_the_model_s_numbers():
    constants = pytest.importorskip("constants", reason="the benchmarks need their peers")
    page = read(ROOT / "docs" / "benchmarks.md")
    assert [row for row in constants.census().items() if "| {} | {} |".format(*row) not in page] == []


def test_the_version_is_the_manifest_s():
    assert f"<version>{fpf_attitude.__version__}</version>" in read(ROOT / "package.xml")


def test_the_sun_sensor_example_finds_the_attitude(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "sun_sensor.py"), run_name="__main__")
    *shares, error = map(float, re.findall(r"([\d.]+)(?:%|° off)", capsys.readouterr().out))
    assert shares[0] < 2 < shares[1] < 30 < shares[2] < 70 and shares[3] > 90 and error < 10
    assert (tmp_path / "sun_sensor.png").read_bytes().startswith(b"\x89PNG")


def test_the_examples_of_a_problem_of_one_s_own_run():
    names = {}
    for example in re.findall(r"```python\n(.*?)```", read(ROOT / "docs" / "attitude_filter.md"), re.DOTALL):
        exec(example, names)
    assert abs(names["belief"].quat_wxyz[0]) > 0.95
    faces_east = abs(names["two_peaks"].particles_wxyz[:, 0]) > 0.9
    assert faces_east.mean() == 0.5


def test_the_python_examples_run(cli):
    cli("simulate", "handheld", "-o", "my_bag", "--duration", "10")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", read(ROOT / "docs" / "python.md"), re.DOTALL):
        exec(example, names)
    assert len(names["table"]) == 1000
    assert names["estimator"].quat_wxyz == pytest.approx([1, 0, 0, 0], abs=1e-3)
