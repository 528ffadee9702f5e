"""What replay takes of a saved calibration, and gives of the one that it learns."""

from pathlib import Path

from recording_kit import plain_text, saved


def test_calibration_file_is_loaded_and_never_written(cli, tmp_path):
    replay = ["replay", saved(tmp_path / "log.csv", plain_text()), "-o"]
    cli(*replay, "given.csv", "-p", "mag_bias_x:=2e-5")
    cli(*replay, "plain.csv")
    assert Path("given.csv").read_text() != Path("plain.csv").read_text()
    whole = "/**:\n  ros__parameters:\n    mag_bias_x: 2e-5\n"
    for text, same_as, said in [
        (whole, "given.csv", "starting from"),
        (whole + " [", "plain.csv", "learnt anew"),
    ]:
        file = saved(tmp_path / "cal.yaml", text)
        assert said in cli(*replay, "out.csv", "-p", f"calibration_file:={file}").err
        assert (Path("out.csv").read_text(), file.read_text()) == (Path(same_as).read_text(), text)
    assert "does not exist" in cli(*replay, "out.csv", "-p", "calibration_file:=new.yaml").err
    assert not Path("new.yaml").exists()
