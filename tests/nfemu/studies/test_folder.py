import json

import pytest

from nfemu import InputError, load_scenario
from nfemu.studies.folder import study_folder

SCENARIO = load_scenario()


def test_overwriting_removes_the_old_study_and_no_other_file(tmp_path):
    with study_folder(tmp_path, "sweep", SCENARIO) as folder:
        folder.file("old.csv").write_text("old")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="it is from `nfemu sweep`"):
        study_folder(tmp_path, "overhead", SCENARIO, resume=True).__enter__()
    with study_folder(tmp_path, "overhead", SCENARIO, overwrite=True) as folder:
        with pytest.raises(InputError, match="was not written by a study"):
            folder.file("notes.txt")
        with pytest.raises(InputError, match="in use by another nfemu"):
            study_folder(tmp_path, "overhead", SCENARIO, resume=True).__enter__()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "study.json"]


def test_a_changed_pose_file_makes_another_study(tmp_path):
    poses = tmp_path / "walk.csv"
    scenario = load_scenario(None, {"channel.poses": poses})
    poses.write_text("range_m\n5\n")
    with study_folder(tmp_path / "out", "sweep", scenario):
        poses.write_text("range_m\n6\n")
    with pytest.raises(InputError, match=r"walk\.csv is not what it was"):
        study_folder(tmp_path / "out", "sweep", scenario, resume=True).__enter__()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "needs a newer nfemu"), ({"files": ["../x"]}, "damaged")],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(tmp_path, change, message):
    with study_folder(tmp_path, "sweep", SCENARIO):
        manifest = tmp_path / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(InputError, match=message):
        study_folder(tmp_path, "sweep", SCENARIO, overwrite=True).__enter__()
