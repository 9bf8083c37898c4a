"""Results that are remote, unfinished or damaged."""

import io
import json

import pytest
from PIL import Image

from tests.analysis.results import make_result, ramp, refused, save, save_png
from tests.s3_server import s3, s3_endpoint  # noqa: F401

SHAPE = (6, 9)


def test_results_truths_and_outputs_may_live_in_a_bucket(s3, tmp_path, cli):  # noqa: F811
    save(make_result(ramp(SHAPE) + 2), tmp_path / "results/a/one.zarr")
    save_png(ramp(SHAPE), tmp_path / "truths/a/one_depth.png")
    results, truths = s3.upload(tmp_path / "results"), s3.upload(tmp_path / "truths")
    outcome = cli("evaluate", results, truths, "--json", "--anonymous")
    assert [(s["label"], s["mae_m"]) for s in json.loads(outcome.out)["scores"]] == [("a/one", 2)]

    result, clusters, picture = f"{results}/a/one.zarr", f"{s3.url}/c.zarr", f"{s3.url}/c.png"
    assert cli("cluster", result, "--groups", 3, "-o", clusters).code == 0
    plot = ("plot", result, "--only", "clusters", "--clusters", clusters, "-o", picture)
    assert cli(*plot).code == 0
    assert Image.open(io.BytesIO(s3.fs.cat_file(picture))).format == "PNG"
    assert refused(cli(*plot), "--overwrite")


@pytest.mark.parametrize("command", ["evaluate", "report", "plot"])
def test_a_result_that_cannot_be_read_gets_one_line(tmp_path, cli, command):
    store = save(make_result(ramp(SHAPE), "bispectral"), tmp_path / "r.zarr")
    rest = [save_png(ramp(SHAPE), tmp_path / "t.png")] if command == "evaluate" else []
    assert refused(cli(command, tmp_path / "absent.zarr", *rest), "absent.zarr")
    (store / "range/c/0/0").write_bytes(b"cut short")
    assert refused(cli(command, store, *rest), "r.zarr", "damaged")
    (store / "zarr.json").unlink()
    (store / ".unfinished").mkdir()
    assert refused(cli(command, store, *rest), "unfinished")
