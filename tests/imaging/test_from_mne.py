"""`from_mne`, against MNE's own arrays and plots."""

import sys
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scores_formula as sf

CHANNELS = ["Pz", "Fz", "O2", "Cz", "C3", "O1"]
FIELD = {"domain": ["channel", "time"], "seed": 1}


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def epochs(seed=0, channels=CHANNELS, types="eeg", n=4, times=10, tmin=-0.02, **metadata):
    data = np.random.default_rng(seed).normal(size=(n, len(channels), times)) * 1e-6
    events = np.column_stack([np.arange(n) * 50, np.zeros(n, int), np.resize([7, 3], n)])
    table = pd.DataFrame(metadata) if metadata else None
    info = mne.create_info(channels, 100.0, types)
    return mne.EpochsArray(data, info, events, tmin, {"rare": 7, "usual": 3}, metadata=table)


def test_values_and_metadata_are_those_of_mnes_own_frame():
    load = pd.Categorical(["low", "high"] * 2, ["low", "high"])
    subjects = {s: epochs(at, rt=np.arange(4.0) + at, load=load) for at, s in enumerate("ba")}
    eeg = sf.from_mne(subjects, units="uV")
    assert eeg.value.dims == ("epoch", "channel", "time") and eeg.attrs["units"] == "uV"
    assert list(eeg.channel) == CHANNELS and list(eeg.trial) == [0, 1, 2, 3] * 2
    ours = eeg.to_dataframe(["epoch", "channel", "time"]).reset_index()
    assert list(ours.load.cat.categories) == ["low", "high"]
    for name, own in subjects.items():
        theirs = own.to_data_frame(long_format=True).rename(columns={"epoch": "trial"})
        both = ours[ours.id == name].merge(theirs, on=["trial", "condition", "channel", "time"])
        assert len(both) == len(theirs)
        assert_allclose(both.value_x, both.value_y)
        assert_array_equal(eeg.rt[eeg.id == name], own.metadata.rt)


def test_channels_are_matched_by_name_and_bad_or_absent_ones_are_missing():
    short, whole = epochs(0, ["O1", "Cz", "Pz"]), epochs(1)
    whole.info["bads"] = ["Fz"]
    before = whole.get_data()
    eeg = sf.from_mne({1: short, 2: whole})
    assert list(eeg.channel) == CHANNELS and eeg.value.units == "V"
    assert_array_equal(eeg.value[:4].sel(channel=short.ch_names), short.get_data())
    assert eeg.value[:4].sel(channel=["Fz", "O2", "C3"]).isnull().all()
    assert_array_equal(eeg.value[4:], np.where(np.arange(6)[:, None] == 1, np.nan, before))
    eeg.value[:] = 0
    assert_array_equal(whole.get_data(), before)


def test_evoked_objects_are_named_by_their_comment_or_key():
    rare, usual = epochs().average(by_event_type=True)
    eeg = sf.from_mne({"a": [rare, usual], "b": {"x": usual, "y": rare}, "c": rare})
    assert list(eeg.condition) == ["rare", "usual", "x", "y", "rare"]
    assert list(eeg.id) == list("aabbc") and list(eeg.trial) == [0, 1, 0, 1, 0]
    assert_array_equal(eeg.value, [own.data for own in (rare, usual, usual, rare, rare)])


def test_epochs_that_are_not_loaded_are_rejected_as_mne_would_and_left_alone():
    signal = np.random.default_rng(0).normal(size=(6, 400)) * 1e-6
    signal[2, 105] = 1e-3
    raw = mne.io.RawArray(signal, mne.create_info(CHANNELS, 100.0, "eeg"))
    events = np.array([[50, 0, 1], [100, 0, 2], [200, 0, 2], [300, 0, 1]])
    table = pd.DataFrame({"rt": [1, 2, 3, 4]})
    lazy = mne.Epochs(raw, events, tmin=-0.1, tmax=0.2, reject={"eeg": 1e-4}, metadata=table)
    eeg = sf.from_mne({"a": lazy})
    assert len(lazy.events) == 4 and not lazy.preload
    assert list(eeg.rt) == [1, 3, 4] and list(eeg.condition) == ["1", "2", "1"]
    assert_array_equal(eeg.value, lazy.get_data())


def test_picks_keep_the_objects_order():
    mixed = epochs(types=["eeg", "mag", "eeg", "stim", "grad", "eog"])
    assert list(sf.from_mne({1: mixed}, picks=["eog", "O2", "Pz"]).channel) == ["Pz", "O2", "O1"]
    found = sf.from_mne({1: mixed}, picks="grad", units="fT/cm").value
    assert_allclose(found, mixed.get_data("grad", units="fT/cm"))


def test_metadata_keep_the_names_that_a_formula_would_mean():
    own = epochs(condition=list("wxyz"), trial=[9, 8, 7, 6], value=[1, 2, 3, 4], id=["a"] * 4)
    with pytest.warns(sf.ScoresWarning, match="'value' is now 'value_'"):
        eeg = sf.from_mne({"a": own})
    assert list(eeg.condition) == list("wxyz") and list(eeg.event) == ["rare", "usual"] * 2
    assert list(eeg.trial) == [9, 8, 7, 6] and list(eeg.value_) == [1, 2, 3, 4]
    with pytest.warns(sf.ScoresWarning, match="subject 'b' lack 'rt'"):
        eeg = sf.from_mne({"a": epochs(rt=[1, 2, 3, 4]), "b": epochs()})
    assert_array_equal(eeg.rt, [1, 2, 3, 4, *[np.nan] * 4])


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (epochs, {}, "a dict with an entry for each subject"),
        (lambda: {"a": np.zeros((2, 2))}, {}, "Subject 'a' has a ndarray"),
        (lambda: {"a": []}, {}, "Subject 'a' has no data"),
        (lambda: {"a": epochs().drop(range(4))}, {}, "All epochs of subject 'a'"),
        (lambda: {"a": epochs(), "b": epochs(times=9)}, {}, r"'b' has 9 from.*crop\(\)"),
        (lambda: {"a": epochs(), "b": epochs(tmin=0)}, {}, "'b' has 10 from 0 to"),
        (lambda: {"a": epochs(types=["eeg"] * 5 + ["mag"])}, {}, r"mag \(T\).*picks='eeg'"),
        (lambda: {"a": epochs(), "b": epochs(types="mag")}, {}, "different units"),
        (lambda: {"a": epochs()}, {"units": "fT"}, "MNE holds in V"),
        (lambda: {"a": epochs()}, {"picks": ["CZ"]}, "Did you mean 'Cz'"),
        (lambda: {"a": epochs().standard_error()}, {}, "holds a standard_error"),
        (lambda: {"a": epochs().apply_hilbert()}, {}, "are complex"),
    ],
)
def test_errors_name_the_fix(make, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.from_mne(make(), **options)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(sf.ScoresError, match="pip install mne"):
        sf.from_mne({})


def test_the_data_are_copied_once():
    subjects = {at: epochs(at, [f"E{k}" for k in range(32)], n=50, times=200) for at in range(2)}
    sf.from_mne({1: epochs()}, units="uV")  # for its imports
    tracemalloc.start()
    size = sf.from_mne(subjects, units="uV").value.nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size < peak < 1.2 * size


def test_a_region_is_a_mask_for_mne():
    evoked = {at: epochs(at).set_montage("biosemi64").average() for at in range(20)}
    effect = np.zeros((6, 10), bool)
    effect[CHANNELS.index("O2"), 4:7] = True
    for own in evoked.values():
        own.data += 5e-6 * effect
    eeg = sf.from_mne(evoked)
    band = sf.fit_scb("value ~ 1", eeg, replicate="id", **FIELD)
    t = stats.ttest_1samp([own.data for own in evoked.values()], 0).statistic
    assert_allclose(band.estimate / band.se, t)
    assert_array_equal(inner := band.regions(1e-6).inner[0], effect)

    mean = mne.grand_average(list(evoked.values()))
    image = mean.plot_image(mask=inner, mask_style="mask", show=False).axes[0].images[-1]
    assert_array_equal(~image.get_array().mask, effect)
    head = mean.plot_topomap(mean.times[5], mask=inner, mask_params={"marker": "*"}, show=False)
    ((right, front),) = next(x for x in head.axes[0].lines if x.get_marker() == "*").get_xydata()
    assert right > 0 > front
    pyplot.close("all")

    frame = eeg.to_dataframe().reset_index().sample(frac=1, random_state=0)
    frame["channel"] = pd.Categorical(frame.channel, CHANNELS)
    assert_allclose(sf.fit_scb("value ~ 1", frame, replicate="id", **FIELD).lower, band.lower)


def test_trials_give_mnes_grand_average_of_differences():
    subjects = {f"s{at}": epochs(at) for at in range(14)}
    options = {"id": "id", "visit": "trial", "smooth": False, "n_boot": 200, **FIELD}
    band = sf.fit_scb("value ~ condition", sf.from_mne(subjects), "condition", **options)
    differences = [
        mne.combine_evoked([own["usual"].average(), own["rare"].average()], [1, -1])
        for own in subjects.values()
    ]
    assert_allclose(band.estimate, mne.grand_average(differences).data)
