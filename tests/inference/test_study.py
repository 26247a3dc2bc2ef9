import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import seasonax as sx
from seasonax.inference._runners._chains import Span
from seasonax.inference._verbs._study import _batches, _checkpoint, _design, _scoring, _traced
from seasonax.models.bastion import designs

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

MODEL = sx.Bastion(4, outliers=False, volatility=False, level_shifts=False, ar_order=0)
SETTINGS = {"chains": 2, "draws": 400, "warmup": 100, "thin": 2}


def design(key):
    """A line and a season with a gap. Some series are spoilt."""
    time, normals = jnp.arange(40), jax.random.normal(key, (42,))
    trend, seasonal = 100 + normals[40] * time, jnp.array([6.0, -2, -3, -1])[time % 4]
    y = (trend + seasonal + 2 * normals[:40]).at[7].set(jnp.nan)
    y = y.at[3].add(jnp.where(normals[41] > 0.2, jnp.inf, 0))
    return {"y": y, "trend": trend, "seasonal": seasonal}


def run(count=12, **settings):
    return sx.study(design, MODEL, count, **SETTINGS | settings)


def series(number):
    with jax.enable_x64(True):
        return jax.device_get(design(jax.random.fold_in(jax.random.key(0), number)))


@pytest.fixture(scope="module")
def result():
    with pytest.warns(sx.ConvergenceWarning, match="of 12 replicates failed.*y is infinite"):
        return run()


def test_scores_are_those_of_fit(result):
    number = result.replicates.dropna().index[0][0]
    truth = series(number)
    table = sx.components(sx.fit(MODEL, truth["y"], draws=2000))
    for name in ("trend", "seasonal"):
        ours, width = (
            result.replicates.loc[number, name],
            table[f"{name}_upper"] - table[f"{name}_lower"],
        )
        error = np.sqrt(np.mean((table[name] - truth[name]) ** 2))
        # With 500 effective draws, the mean's standard error is 1.1% of the width, and the
        # width's is about 4%.
        assert np.sqrt(ours["mse"]) == pytest.approx(error, abs=5 * 0.011 * width.mean())
        assert ours["width"] == pytest.approx(width.mean(), rel=5 * 0.04)


def test_the_summaries_match_numpy():
    errors = np.random.default_rng(0).normal(np.linspace(0, 4, 30), size=(2, 100, 30))
    with jax.enable_x64(True):
        scores = np.asarray(
            _scoring.of_errors(0.9, False, errors[:, :, None], np.zeros((1, 30)), 1)
        )[0]
    lower, upper = np.quantile(errors, [0.05, 0.95], axis=(0, 1), method="weibull")
    expected = np.mean(errors.mean(axis=(0, 1)) ** 2), np.mean(lower < 0), np.mean(upper - lower)
    np.testing.assert_allclose(scores[:3], expected)
    assert 1 < scores[3] < 1.05


def test_chains_that_stand_still_apart_have_not_converged(x64):
    assert _scoring.r_hat(np.ones((2, 10, 1))) < 1
    assert _scoring.r_hat(np.ones((2, 10, 1)) * [[[0]], [[1]]]) > 100


def test_failures_are_reported_and_errors_are_over_replicates(result):
    spoilt = [number for number in range(12) if np.isinf(series(number)["y"]).any()]
    assert spoilt
    assert list(result.failed.index) == spoilt
    assert f"12 replicates: {len(spoilt)} failed" in repr(result)
    assert list(result.scores.index) == ["signal", "trend", "seasonal"]
    mse = result.replicates.xs("trend", level="component")["mse"].drop(spoilt)
    assert result.scores.loc["trend", "mse_se"] == pytest.approx(mse.std() / np.sqrt(len(mse)))


@pytest.mark.slow
def test_the_batch_size_changes_nothing(result):
    pd.testing.assert_frame_equal(run(batch_size=5).replicates, result.replicates, rtol=1e-6)


def test_an_interrupted_study_resumes(result, tmp_path, monkeypatch):
    path, add, added = tmp_path / "study.jsonl", _checkpoint.Checkpoint.add, []

    def add_until_interrupted(self, arm, number, outcome):
        if len(added) == 5 and not path.with_suffix(".resumed").exists():
            raise KeyboardInterrupt
        added.append(number)
        add(self, arm, number, outcome)

    monkeypatch.setattr(_checkpoint.Checkpoint, "add", add_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(8, checkpoint=path)
    path.write_text(path.read_text() + '{"replicate": 7, "sco')
    path.with_suffix(".resumed").touch()
    resumed = run(12, checkpoint=path)
    assert sorted(added) == list(range(12))
    pd.testing.assert_frame_equal(resumed.replicates, result.replicates, check_exact=True)
    pd.testing.assert_series_equal(run(12, checkpoint=path).failed, result.failed)


def test_a_checkpoint_of_another_study_is_refused_and_kept(request, tmp_path):
    path = tmp_path / "study.jsonl"
    before = (request.config.rootpath / "tests" / "saved" / "study-format-1.jsonl").read_bytes()
    path.write_bytes(before)
    with pytest.raises(sx.InputError, match="seed 0, not 1"):
        run(2, checkpoint=path, seed=1)
    with pytest.raises(sx.InputError, match="another design"):
        sx.study(lambda key: design(jax.random.split(key)[0]), MODEL, checkpoint=path, **SETTINGS)
    assert path.read_bytes() == before
    path.write_text("date,y\n")
    with pytest.raises(sx.InputError, match="not a study's"):
        run(2, checkpoint=path)
    assert path.read_text() == "date,y\n"


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (3, "Pass a function"),
        (lambda key: jnp.ones(40), "Return a dictionary"),
        (lambda key: {"y": jnp.ones(40), "trend": jnp.ones(39)}, "one length"),
        (lambda key: {"y": jnp.ones(40), "outlier": jnp.ones(40)}, "does not estimate"),
        (lambda key: {"y": np.asarray(design(key)["y"])}, "cannot be traced"),
    ],
)
def test_bad_designs_are_refused_before_compiling(bad, message, monkeypatch):
    monkeypatch.setattr(_batches, "compiled", None)
    with pytest.raises(sx.InputError, match=message):
        sx.study(bad, MODEL)


def sampling_program(design, model, count, devices=()):
    sample = _design.cells_of(design, None)[0].sample(0, 0)
    trial = _traced.Scoring(_traced.Held.of(model), tuple(sample.truth), 2, 250, 0.95)
    batch = np.zeros(count, np.uint32), jax.tree.map(lambda one: np.stack([one] * count), sample)

    def whole(seed, batch):
        states = _batches.batched(_batches._start, trial, devices, (seed,), batch)
        shared = seed, Span(400, 150, 0, 1, -150)
        return _batches.batched(_batches._advance, trial, devices, shared, (*batch, states))[1:]

    return jax.jit(whole), (np.uint32(0), batch)


@pytest.mark.parametrize("model", [sx.Bastion((12, 40)), sx.Bastion.paper((12, 40))], ids=repr)
@pytest.mark.slow
def test_the_program_lowers_for_cuda(model, x64):
    program, arguments = sampling_program(designs.design_4, model, 64)
    exported = jax.export.export(program, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert [output.shape for output in exported.out_avals[-3:]] == [(64, 3, 9), (64,), (64,)]
    assert "lapack" not in exported.mlir_module()
    assert "callback" not in exported.mlir_module()


@pytest.mark.slow
def test_it_runs_sharded_over_several_devices(result, tmp_path):
    code = f"""
import runpy, jax, numpy as np
test = runpy.run_path({__file__!r})
np.save({str(tmp_path / "scores.npy")!r}, test["run"](7).replicates)
with jax.enable_x64(True):
    devices = tuple(jax.devices())
    program, arguments = test["sampling_program"](test["design"], test["MODEL"], 3, devices)
    print(len(program(*arguments)[-1].sharding.device_set))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "3\n", done.stderr
    np.testing.assert_allclose(np.load(tmp_path / "scores.npy"), result.replicates[:21], rtol=1e-6)


def test_a_checkpoint_of_format_1_resumes(request, tmp_path):
    """Every later release must read it."""
    path = tmp_path / "study.jsonl"
    text = (request.config.rootpath / "tests" / "saved" / "study-format-1.jsonl").read_text()
    path.write_text(text)
    resumed = run(4, checkpoint=path)
    assert path.read_text().startswith(text)
    rows = [json.loads(line) for line in text.splitlines()[1:]]
    scores = [row["scores"][0][0] for row in rows if not row["failure"]]
    assert scores
    assert set(scores) <= set(resumed.replicates["mse"])


def test_a_model_with_a_likelihood_is_scored_as_its_own_fit(tmp_path):
    def design(key):
        time = jnp.arange(120)
        trend, seasonal = 0.05 * time, 2 * jnp.sin(time * jnp.pi / 6)
        y = trend + seasonal + jax.random.normal(key, (120,))
        return {"y": y, "trend": trend, "seasonal": seasonal}

    model, path = sx.Tbats(12), tmp_path / "study.jsonl"
    sx.study(design, model, 1, seed=3, checkpoint=path)
    result = sx.study(design, model, 2, seed=3, checkpoint=path)
    assert repr(result).startswith("2 replicates: 0 failed\n")
    for number in range(2):
        with jax.enable_x64(True):
            truth = jax.device_get(design(jax.random.fold_in(jax.random.key(3), number)))
        table = sx.components(sx.fit(model, truth["y"]))
        for name in ("trend", "seasonal"):
            scores = result.replicates.loc[number, name]
            width = table[f"{name}_upper"] - table[f"{name}_lower"]
            expected = np.mean((table[name] - truth[name]) ** 2), width.mean()
            np.testing.assert_allclose(scores[["mse", "width"]], expected, 1e-5)
